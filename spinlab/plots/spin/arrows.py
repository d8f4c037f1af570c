from spinlab.plots.spin_and_phase import arrow_strip as arrow_strip  # FORWARD
from spinlab.plots.spin_and_phase import spin_images as spin_images  # FORWARD
