"""The phase diagram of spin 2 in (β_s, β_a): `spinlab.spin2_diagram`.

`plot_sweep` and the app also draw its analytic borders, and mark the built-in species.
"""

from spinlab.model.condensate import Condensate
from spinlab.model.species import SPECIES
from spinlab.studies.sweeps import SPIN_2_CLOUD as CLOUD

Segment = tuple[tuple[float, float], tuple[float, float]]  # two points (β_s, β_a)


def species_marks(beta_n: float = CLOUD.beta_n) -> dict[str, tuple[float, float]]:
    """(β_s, β_a) of each species of spin 2, for as many atoms as give this β_n."""
    models = {name: Condensate(species=name) for name, atom in SPECIES.items() if atom.spin == 2}
    return {
        name: (beta_n * model.beta_s / model.beta_n, beta_n * model.beta_a / model.beta_n)
        for name, model in models.items()
    }


def borders(beta_s: tuple[float, float], beta_a: tuple[float, float]) -> dict[str, Segment]:
    """The analytic borders at q = 0, from the origin to the edge of these (low, high) ranges."""
    lowest = min(max(beta_a[0], 20 * beta_s[0]), 0.0)
    ends = {
        "ferromagnetic and cyclic": (0.0, max(beta_a[1], 0.0)),
        "cyclic and nematic": (max(beta_s[1], 0.0), 0.0),
        "nematic and ferromagnetic": (lowest / 20, lowest),
    }
    return {name: ((0.0, 0.0), end) for name, end in ends.items() if any(end)}


from spinlab.studies.sweeps import spin2_diagram as spin2_diagram  # FORWARD  # noqa
from spinlab.studies.sweeps import SPIN_2_AXES as AXES  # FORWARD  # noqa
