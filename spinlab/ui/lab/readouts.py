from spinlab.ui.shell.frame_builder import numbers_html as numbers_html  # FORWARD  # noqa
from spinlab.ui.shell.frame_builder import notes_html as notes_html  # FORWARD
from spinlab.ui.shell.frame_builder import population_tiles as population_tiles  # FORWARD
from spinlab.ui.shell.frame_builder import tile as tile  # FORWARD
from spinlab.ui.shell.frame_builder import decimal_text as fixed  # FORWARD  # noqa
from spinlab.ui.shell.frame_builder import scientific_text as power  # FORWARD  # noqa
