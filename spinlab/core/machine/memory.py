from spinlab.core.resources import RESULT_BYTES as RESULT_BYTES  # FORWARD  # noqa
from spinlab.core.resources import SOLVE_BYTES as SOLVE_BYTES  # FORWARD
from spinlab.core.resources import WorkerMemoryError as WorkerMemoryError  # FORWARD
from spinlab.core.resources import relative_state_size as relative_state_size  # FORWARD
from spinlab.core.resources import free_memory as free_memory  # FORWARD
from spinlab.core.resources import format_intervals as format_intervals  # FORWARD
from spinlab.core.resources import intervals_within as intervals_within  # FORWARD
from spinlab.core.resources import require_memory as require_memory  # FORWARD
from spinlab.core.resources import require_points as require_points  # FORWARD
