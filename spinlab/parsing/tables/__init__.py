from spinlab.parsing import potential_file as potential_file  # FORWARD
