from spinlab.files.saving import FileInUseError as FileInUseError  # FORWARD
from spinlab.files.saving import replacing as replacing  # FORWARD
from spinlab.files.saving import require_writable as require_writable  # FORWARD
from spinlab.files.saving import sole_writer as sole_writer  # FORWARD
from spinlab.files.saving import write_atomically as write_atomically  # FORWARD
