from spinlab.core.readouts.summary import symbol_of as symbol_of  # FORWARD
from spinlab.core.readouts.summary import typeset_symbol as typeset_symbol  # FORWARD
