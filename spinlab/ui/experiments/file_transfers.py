from spinlab.ui.experiments.draft import view_of_upload as from_setup  # FORWARD  # noqa
