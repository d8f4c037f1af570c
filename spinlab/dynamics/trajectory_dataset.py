from spinlab.files.trajectories import frames_of as frames_of  # FORWARD
