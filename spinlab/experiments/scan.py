from spinlab.model.scan import Scan as Scan  # FORWARD  # noqa
from spinlab.model.scan import at_point as at_point  # FORWARD  # noqa
from spinlab.model.scan import scans_in as scans_in  # FORWARD  # noqa
