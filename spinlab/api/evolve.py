from spinlab.dynamics.evolve import evolve as evolve  # FORWARD
from spinlab.dynamics.evolve import propagate as propagate  # FORWARD
