from spinlab.ui.export.solve_files import flow_page as flow_page  # FORWARD
from spinlab.ui.export.solve_files import state_page as state_page  # FORWARD
