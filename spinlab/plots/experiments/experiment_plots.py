from spinlab.plots.tables.experiment_plots import plot_experiment as plot_experiment  # FORWARD
