from spinlab.plots.real_time.run_charts import SpaceTimePlot as SpaceTimePlot  # FORWARD
from spinlab.plots.real_time.run_charts import rgba_colours as rgba_colours  # FORWARD
