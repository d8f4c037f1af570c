from spinlab.studies.convergence import full_3d_problem as full_3d_problem  # FORWARD  # noqa
from spinlab.studies.convergence import line_densities as line_densities  # FORWARD
from spinlab.studies.convergence import _gammas as dropped_axis_frequencies  # FORWARD  # noqa
