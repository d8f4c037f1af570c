"""The classic experiments. `setups/` has their set-ups, and the modules their texts and theory."""

import xarray as xr

from spinlab.experiments.classics.definition import Classic
from spinlab.experiments.classics.oscillations import COLLECTIVE_MODE, RAMSEY, SPIN_MIXING
from spinlab.experiments.classics.pair_creation import PAIRS, QUENCH, SPIN_RESONANCES
from spinlab.experiments.classics.vortices import CORELESS_VORTEX, VORTEX_LATTICE
from spinlab.experiments.plan import classic_name

_IN_ORDER = (
    SPIN_MIXING, QUENCH, PAIRS, SPIN_RESONANCES, RAMSEY, COLLECTIVE_MODE, CORELESS_VORTEX,
    VORTEX_LATTICE,
)  # fmt: skip
CLASSICS = {one.name: one for one in _IN_ORDER}


def classic(name: str) -> Classic:
    """One of eight well-known experiments, ready to run and to compare with theory.

    Parameters
    ----------
    name : str
        "spin-mixing", "quench", "pairs", "spin-resonances", "ramsey", "collective-mode",
        "coreless-vortex" or "vortex-lattice".

    Returns
    -------
    Classic
        Printing it tells its story. `run(**options)` takes the arguments of `Experiment.run` and
        returns the data, and `compare(data)` sets their headline number beside the theory's.
        `experiment` is the `Experiment`, and `path` its set-up file.

    Examples
    --------
    >>> pairs = sl.classic("pairs")
    >>> data = pairs.run(shots=200)
    >>> result = pairs.compare(data)
    >>> bool(abs(result.ours - result.theory) < 4 * result.error)
    True
    """
    return CLASSICS[classic_name(name)]


def classic_of(data: xr.Dataset) -> Classic | None:
    """The classic that made these data, if its theory covers them."""
    found = CLASSICS.get(str(data.attrs.get("classic")))
    return found if found and found.covers(data) else None
