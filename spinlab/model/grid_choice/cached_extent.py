from spinlab.model.grid_choice.bounding_clouds import _extent_in_formula as _extent_in_formula  # FORWARD  # noqa
