from spinlab.files.results import modes_to_dataset as to_dataset  # FORWARD  # noqa
from spinlab.files.results import save_modes as save_modes  # FORWARD
