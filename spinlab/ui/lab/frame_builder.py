from spinlab.ui.lab.solve_frames import SolveFrameBuilder as SolveFrameBuilder  # FORWARD
