from spinlab.model.species import couplings_per_atom as couplings_per_atom  # FORWARD
from spinlab.model.species import frozen_factor as frozen_factor  # FORWARD
