"""Plain functions from results to HoloViews objects, for the app and the notebook alike."""

import holoviews as hv

# Inline, so that a notebook needs no internet.
hv.extension("bokeh", inline=True, logo=False, enable_mathjax=False)
