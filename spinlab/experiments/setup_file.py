from spinlab.experiments.experiment import load_experiment as load_experiment  # FORWARD
