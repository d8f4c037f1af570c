from spinlab.ui.lab.solve_frames import status_html as status_html  # FORWARD  # noqa
from spinlab.ui.lab.solve_frames import frozen_html as frozen_html  # FORWARD
from spinlab.ui.runtime.status_line import waiting_line as waiting_html  # FORWARD  # noqa
