from spinlab.dynamics.evolve import evolve_condensate as run_model  # FORWARD  # noqa
