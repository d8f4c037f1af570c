from spinlab.spectra.modes import level_names as level_names  # FORWARD
