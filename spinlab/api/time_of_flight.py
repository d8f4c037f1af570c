from spinlab.dynamics.flight.expansion import time_of_flight as time_of_flight  # FORWARD
