from spinlab.plots.tables.plot_table import is_sweep as is_sweep  # FORWARD  # noqa
from spinlab.plots.tables.plot_table import PlotTable as ExperimentTable  # FORWARD  # noqa
