from spinlab.ui.shell.model_changes import APP_DEFAULTS as APP_DEFAULTS  # FORWARD
from spinlab.ui.shell.model_changes import link_arguments as link_arguments  # FORWARD
from spinlab.ui.shell.model_changes import link_problems_html as link_problems_html  # FORWARD
from spinlab.ui.shell.model_changes import read_settings as read_settings  # FORWARD
