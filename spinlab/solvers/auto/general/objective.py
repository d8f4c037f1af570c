from spinlab.solvers.auto.general_objective import GeneralObjective as GeneralObjective  # FORWARD
