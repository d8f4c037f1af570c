from spinlab.model.scan import Scan as Scan  # FORWARD
from spinlab.model.scan import at_point as at_point  # FORWARD
from spinlab.model.scan import scans_in as scans_in  # FORWARD
