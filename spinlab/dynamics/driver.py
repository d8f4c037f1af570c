from spinlab.dynamics.recorder import MOST_SAMPLES as MOST_SAMPLES  # FORWARD
from spinlab.dynamics.recorder import RunOptions as RunOptions  # FORWARD
from spinlab.dynamics.recorder import trajectory_of as trajectory_of  # FORWARD
