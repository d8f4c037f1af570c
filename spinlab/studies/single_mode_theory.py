"""Ground states in the single-mode approximation.

All components share one profile, and only the spinor is free. The energy per atom is
Σ (q m² − p m) N_m + (c_s |F|² + c_a |A|²)/2, with c = β ∫n². It is exact for a cloud much smaller
than the spin healing length (Zhang, Yi and You, New J. Phys. 5, 77).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field
from spinlab.core.problem import PHYSICS
from spinlab.core.result import Result

# Any other term of the energy rules out a common profile.
_SUPPORTED = ("spin", "beta_n", "beta_s", "beta_a", "magnetization", "q", "p")


@dataclass(frozen=True)
class SingleMode:
    """The parameters of the single-mode energy, in ħω. A `magnetization` of None is free."""

    spin: int
    c_s: float
    c_a: float = 0.0
    magnetization: float | None = 0.0
    q: float = 0.0
    p: float = 0.0

    @classmethod
    def of(cls, physics: Mapping[str, Any], overlap: float) -> "SingleMode | None":
        """The model for `Problem.physics` and ∫n² = `overlap`.

        None if a term, such as a field gradient, rules out a common profile.
        """
        if not math.isfinite(overlap) or any(physics[k] for k in PHYSICS.keys() - _SUPPORTED):
            return None
        couplings = physics["beta_s"] * overlap, physics["beta_a"] * overlap
        return cls(physics["spin"], *couplings, *(physics[k] for k in ("magnetization", "q", "p")))

    @property
    def populations(self) -> tuple[float, ...]:
        """The populations of lowest energy, from m = F down."""
        return tuple(_spin_one_populations(self) if self.spin == 1 else _general_populations(self))

    @property
    def critical_q(self) -> float | None:
        """The q of the phase transition for spin 1 at fixed M, or None if there is none.

        An antiferromagnet gains m = 0 above it. A ferromagnet has only m = 0 above it if M = 0, and
        otherwise has no transition at q > 0.
        """
        m = self.magnetization
        if self.spin != 1 or m is None or abs(m) == 1:
            return None
        if self.c_s >= 0:
            return self.c_s * (1 - math.sqrt(1 - m**2))
        return None if m else -2 * self.c_s

    def border_q(self, p: float) -> float:
        """For spin 1 with M free, the q above which m = 0 holds every atom.

        See Stenger et al., Nature 396, 345.
        """
        c = self.c_s
        if c <= 0:
            return -c + math.hypot(c, p)
        return p**2 / (2 * c) if abs(p) < c else abs(p) - c / 2


def single_mode_ground_state(result: Result) -> SingleMode | None:
    """The single-mode model with the density profile of this state, or None if there is none."""
    n = spin.density(result.psi)
    overlap = float(np.vdot(n, n)) * math.prod(result.problem.grid.spacing)
    return SingleMode.of(result.problem.physics, overlap)


def _spin_one_populations(model: SingleMode) -> list[float]:
    """Minimise the energy by a grid search over M and N₀, on ever finer meshes.

    The relative phase needs no search: it makes F⊥ longest for c_s < 0, and shortest for c_s > 0.
    """
    fixed = model.magnetization
    centre, width = np.array([fixed or 0.0, 0.5]), np.array([float(fixed is None), 0.5])
    for _ in range(9):  # each mesh is 8 times finer, which ends within about 1e-9
        m = np.clip(centre[0] + width[0] * np.linspace(1, -1, 1 + 40 * (fixed is None)), -1, 1)
        part = np.clip(centre[1] + width[1] * np.linspace(-1, 1, 41), 0, 1)
        zero = np.outer(1 - abs(m), part)
        m = m[:, None]
        paired = np.sqrt(np.maximum((1 - zero) ** 2 - m**2, 0))
        transverse = 2 * zero * (1 - zero - np.sign(model.c_s) * paired)
        energy = model.q * (1 - zero) - model.p * m + model.c_s / 2 * (m**2 + transverse)
        # Of states that only rounding tells apart, the one with the fewest atoms in m = 0.
        tied = energy <= energy.min() + 1e-15 * (abs(model.c_s) + abs(model.q) + abs(model.p))
        i, j = np.argwhere(tied)[0]
        centre, width = np.array([m[i, 0], part[j]]), width / 8
    share = float(zero[i, j])
    return [max((1 - share + centre[0]) / 2, 0), share, max((1 - share - centre[0]) / 2, 0)]


@lru_cache(512)
def _general_populations(model: SingleMode) -> list[float]:
    """Minimise the energy at fixed norm and M by SLSQP, from twelve seeded random starts.

    Real spinors suffice, since a rotation about z makes every uniform phase of spin 2 real.
    """
    from scipy.optimize import minimize

    m = np.array(spin.components(model.spin), float)
    if abs(model.magnetization or 0) == model.spin:
        return [float(each == model.magnetization) for each in m]
    f_x, f_z = spin.matrices(model.spin)[::2].real
    pairs = spin.pair_partner(np.eye(len(m)))
    forms, weights = np.array([f_x, f_z, pairs]), np.array([model.c_s, model.c_s, model.c_a])
    levels = model.q * m**2 - model.p * m
    size = max(abs(weights).max(), abs(levels).max()) or 1.0

    def energy(x: Field) -> tuple[float, Field]:
        means = forms @ x @ x
        gradient = 2 * levels * x + 2 * (weights * means) @ (forms @ x)
        return (levels @ x**2 + weights @ means**2 / 2) / size, gradient / size

    rows = np.array([np.ones_like(m), m][: 1 + (model.magnetization is not None)])
    wanted = [1, model.magnetization][: len(rows)]
    constraints = {
        "type": "eq",
        "fun": lambda x: rows @ x**2 - wanted,
        "jac": lambda x: 2 * rows * x,
    }
    starts = np.random.default_rng(0).normal(size=(12, len(m)))
    options = {
        "jac": True,
        "bounds": [(-1.1, 1.1)] * len(m),
        "constraints": constraints,
        "tol": 1e-13,
    }
    minima = [minimize(energy, x / np.linalg.norm(x), method="SLSQP", **options) for x in starts]
    best = min(
        minima, key=lambda minimum: (abs(rows @ minimum.x**2 - wanted).max() > 1e-8, minimum.fun)
    )
    return (best.x**2).tolist()
