from spinlab.ui.motion.run_frames import status_html as status_html  # FORWARD  # noqa
from spinlab.ui.motion.run_frames import numbers_html as numbers_html  # FORWARD
