from spinlab.solvers.auto.sector import Sector as Sector  # FORWARD
