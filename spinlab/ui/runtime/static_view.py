from spinlab.ui.runtime.work_queue import StaticView as StaticView  # FORWARD
