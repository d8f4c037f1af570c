from spinlab.plots.result_plots import central_spinor as central_spinor  # FORWARD
from spinlab.plots.result_plots import shape_faces as shape_faces  # FORWARD
