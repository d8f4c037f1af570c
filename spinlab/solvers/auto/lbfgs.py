from spinlab.solvers.auto.descent import descend as descend  # FORWARD
