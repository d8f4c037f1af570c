"""The side panel's controls for the populations that a run in real time starts with.

The values are the view's `populations`, which need not add up to 1.
"""

import numpy as np

from spinlab.core import spin
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.plots.style import component_line
from spinlab.ui.runtime.controls import Control, select, slider

Populations = tuple[float, ...]

_HINT = "The cloud keeps the ground state's density, and its atoms are put into these spin states."


def share_keys(size: int) -> list[str]:
    """The key of each component's slider, for atoms of this spin."""
    return [f"share_{m}" for m in spin.components(size)]


def populations_controls(populations: Populations | None, size: int) -> list[Control]:
    """A list of the usual starts and, unless the ground state is chosen, a slider for each share."""
    components = spin.components(size)
    labels = [component_line(m).label for m in components]
    options = {"": "the ground state"}
    for m, label in zip(components, labels, strict=True):
        options[as_text([int(m == other) for other in components])] = f"all atoms in {label}"
    options[as_text([1] * len(components))] = "equal shares"
    options.setdefault(as_text(populations), "your own shares")
    choice = select("populations", "Start with", populations, options, title=_HINT)
    if populations is None:
        return [choice]
    shares = (float(f"{value / sum(populations):.3g}") for value in populations)
    return [
        choice,
        *(
            slider(key, label, share, 0, 1, 0.01, compact=True, name=f"Starting share of {label}")
            for key, label, share in zip(share_keys(size), labels, shares, strict=True)
        ),
    ]


def with_share(populations: Populations, index: int, text: str) -> Populations:
    """Set one share. The others divide the rest in their present ratio, or equally if all are 0."""
    share = parse_number("The share", text)
    if not 0 <= share <= 1:
        raise ValueError(f"A share of the atoms must be between 0 and 1, got {share:g}.")
    others = np.delete(populations, index)
    weights = others if others.any() else np.ones(len(others))
    shares = np.insert((1 - share) * weights / weights.sum(), index, share)
    return tuple(float(f"{value:.6g}") for value in shares)
