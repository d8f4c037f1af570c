from spinlab.core.resources import cores as cores  # FORWARD
from spinlab.core.resources import threads as threads  # FORWARD
