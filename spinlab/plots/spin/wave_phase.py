from spinlab.plots.spin_and_phase import hue_codes as hue_codes  # FORWARD
from spinlab.plots.spin_and_phase import hue_palette as hue_palette  # FORWARD
