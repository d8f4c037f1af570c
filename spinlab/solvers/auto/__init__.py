"""The default method: minimise E directly, and make sure that the minimum is the lowest.

strategy       which of the steps below a problem needs
reduction      fewer components, where that is exact
mesh           half of each axis, where that is exact, and fast transforms
ladder         coarser grids first
landscape      E and its gradient in those reduced variables
banded         an approximate inverse Hessian in 1D
blended        the same in 2D and 3D
lbfgs          the descent to a local minimum
seeds, search  several starts, where there may be several minima
"""

from spinlab.solvers.auto.strategy import auto

__all__ = ["auto"]
