from spinlab.ui.export.table_pages import status_banner as status_banner  # FORWARD
from spinlab.ui.export.table_pages import story_of as story_of  # FORWARD
from spinlab.ui.export.table_pages import warning_lines as warning_lines  # FORWARD
