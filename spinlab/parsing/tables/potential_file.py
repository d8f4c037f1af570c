from spinlab.parsing.potential_file import MAX_BYTES as MAX_BYTES  # FORWARD
from spinlab.parsing.potential_file import TableWithUnits as TableWithUnits  # FORWARD
from spinlab.parsing.potential_file import parse_potential as parse_potential  # FORWARD
from spinlab.parsing.potential_file import read_potential as read_potential  # FORWARD
from spinlab.parsing.potential_file import table_for as table_for  # FORWARD
