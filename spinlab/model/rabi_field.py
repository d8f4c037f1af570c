from spinlab.model.parameter_checks import is_quantity as is_quantity  # FORWARD
