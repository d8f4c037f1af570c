from spinlab.dynamics.flight import time_of_flight as time_of_flight  # FORWARD
