from spinlab.model.grid_choice.bounding_clouds import gammas_of as gammas_of  # FORWARD  # noqa
from spinlab.model.grid_choice.bounding_clouds import with_harmonic_formulas as with_harmonic_formulas  # FORWARD  # noqa
