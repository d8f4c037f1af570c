from spinlab.dynamics.hamiltonian import LinearRamp as LinearRamp  # FORWARD
from spinlab.dynamics.hamiltonian import Schedule as Schedule  # FORWARD
