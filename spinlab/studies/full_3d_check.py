from spinlab.studies.convergence import full_3d_problem as full_3d_problem  # FORWARD
from spinlab.studies.convergence import line_densities as line_densities  # FORWARD
