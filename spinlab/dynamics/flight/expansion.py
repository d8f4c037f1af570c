from spinlab.dynamics.flight import Image as Image  # FORWARD
