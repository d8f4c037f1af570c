from spinlab.dynamics.changes import CHANGEABLE as CHANGEABLE  # FORWARD
from spinlab.dynamics.changes import NEW_CLOUD as NEW_CLOUD  # FORWARD
from spinlab.dynamics.changes import OWN_TRAP as OWN_TRAP  # FORWARD
from spinlab.dynamics.changes import bare_value as bare_value  # FORWARD
from spinlab.dynamics.changes import require_changeable as require_changeable  # FORWARD
from spinlab.dynamics.changes import schedule_for as schedule_for  # FORWARD
