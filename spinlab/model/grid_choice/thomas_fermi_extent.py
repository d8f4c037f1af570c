from spinlab.model.grid_choice.cloud_extent import UnconfinedError as UnconfinedError  # FORWARD
