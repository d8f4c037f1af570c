from spinlab.spectra.driver import excitations as excitations  # FORWARD
from spinlab.spectra.driver import in_trap_units as in_trap_units  # FORWARD
