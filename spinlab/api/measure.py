from spinlab.dynamics.measure import measure as measure  # FORWARD
