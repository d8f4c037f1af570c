from spinlab.plots.tables.sweep_plots import plot_sweep as plot_sweep  # FORWARD
from spinlab.plots.tables.sweep_plots import sweep_plots as curve_plots  # FORWARD  # noqa
