from spinlab.ui.shell.frame_builder import legend_html as legend_html  # FORWARD  # noqa
from spinlab.ui.shell.frame_builder import space_time_key as space_time_key  # FORWARD
from spinlab.ui.shell.frame_builder import line_key as line_key  # FORWARD
from spinlab.ui.shell.frame_builder import camera_key as camera_key  # FORWARD
