from spinlab.solvers.flow_starts import NudgedStart as NudgedStart  # FORWARD
from spinlab.solvers.flow_starts import unbroken_symmetry as unbroken_symmetry  # FORWARD
