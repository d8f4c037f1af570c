from spinlab.ui.motion.starting_state import on_grid as on_grid  # FORWARD
