from spinlab.plots.tables.sweep_plots import in_laboratory_units as in_laboratory_units  # FORWARD
from spinlab.plots.tables.sweep_plots import with_theory as with_theory  # FORWARD
