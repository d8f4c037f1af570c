from spinlab.ui.motion.run_frames import RunFrameBuilder as RunFrameBuilder  # FORWARD
from spinlab.ui.motion.run_frames import space_time_plot as space_time_plot  # FORWARD
from spinlab.ui.motion.run_frames import time_series as time_series  # FORWARD
