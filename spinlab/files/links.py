from spinlab.model.parameter_parsing import query_of as query_of  # FORWARD
from spinlab.model.species import SPECIES_KEYS as SPECIES_KEYS  # FORWARD
