from spinlab.core.units import quantity_text as quantity_text  # FORWARD
