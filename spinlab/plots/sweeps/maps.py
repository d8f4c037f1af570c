from spinlab.plots.tables.phase_diagrams import phase_colors as phase_colors  # FORWARD
from spinlab.plots.tables.sweep_plots import sweep_plots as map_plots  # FORWARD  # noqa
