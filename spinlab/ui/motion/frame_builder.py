from spinlab.ui.motion.run_frames import RunFrameBuilder as RunFrameBuilder  # FORWARD  # noqa
from spinlab.ui.motion.run_frames import space_time_plot as space_time_plot  # FORWARD  # noqa
from spinlab.ui.motion.run_frames import time_series as time_series  # FORWARD  # noqa
