from spinlab.experiments.plan import arguments_text as arguments_text  # FORWARD
