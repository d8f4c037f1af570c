from spinlab.ui.experiments.draft import WAY_OUT as WAY_OUT  # FORWARD
from spinlab.ui.experiments.draft import most_grid_points as most_grid_points  # FORWARD
from spinlab.ui.experiments.draft import require_small_data as require_small_data  # FORWARD
