"""Warn when an unstable state sat still only because nothing disturbed it."""

import math
from dataclasses import replace

import numpy as np

from spinlab.core import spin
from spinlab.core.cancellation import check_cancelled
from spinlab.core.grid import Wave
from spinlab.core.messages import Message, Phrase
from spinlab.dynamics.hamiltonian import DISSIPATION, Schedule
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import disturbance
from spinlab.dynamics.stepping.local_step import LocalStep
from spinlab.dynamics.stepping.stepper import Stepper

_EMPTY = 1e-10  # a component with a smaller share of the atoms counts as empty
_SEED = 1e-5  # the size of the copy's noise, which stays linear while it grows by _GROWTH
_GROWTH = 1e3  # of the atoms in an empty component, which a stable swing does not reach


def instability_warning(stepper: Stepper, remedy: Phrase) -> tuple[str, ...]:
    """A sentence, if components are empty that a little noise would fill.

    A uniform gas of the cloud's densities says whether they might fill, and how soon. Since a small
    cloud lacks most of that gas's waves, a seeded copy is then run to see.
    """
    now = stepper.now
    if (rate := uniform_growth(now)) < 1e-4 or not _fills(stepper, empty := _empty(now), rate):
        return ()
    numbers = np.array(spin.components(now.hamiltonian.spin))[empty]
    cause = (
        "Nothing happened to the empty components "
        f"(m = {', '.join(f'{m:+d}' if m else '0' for m in numbers)}), but the state is unstable: "
        "the least disturbance would fill them. It needs a seed, as a real cloud has."
    )
    return (Message(cause, remedy, kind="needs a seed"),)


def _fills(stepper: Stepper, empty: Wave, rate: float) -> bool:
    """Whether a seeded copy fills the empty components.

    The copy may take a few times the run's own steps. If it has not filled them by then, it counts
    as unstable if it has grown about as fast as the uniform gas predicts.
    """
    now = stepper.now
    # 15 growth times take the seed to order 1; a small cloud grows more slowly than the gas.
    span = min(15 / rate, max(3 * now.time, 100))
    # At least about a second's worth of steps.
    affordable = 3 * now.steps + min(max(2e7 / now.psi.size, 60), 3000)
    initial = replace(stepper.initial, problem=now.problem, psi=now.psi)
    copy, growth = Stepper(initial, tol=0.03, horizon=span), 1.0
    copy.follow(Schedule.of({name: getattr(now.hamiltonian, name) for name in DISSIPATION}))
    copy.apply(disturbance(noise=_SEED).operation)
    for end in np.linspace(0, span, 61)[1:].tolist():
        if copy.status or growth >= _GROWTH:
            break
        if copy.now.steps > affordable:
            return growth > math.exp(rate * copy.now.time) / 4
        while copy.now.time < end and not copy.status:
            check_cancelled()
            copy.advance(end=end)
        growth = np.array(copy.now.populations)[empty].max() / _SEED**2
    return growth >= _GROWTH


def _empty(now: Moment) -> Wave:
    return np.array(now.populations) < _EMPTY


def uniform_growth(now: Moment) -> float:
    """The largest growth rate in the empty components, by Bogoliubov's theory of a uniform gas.

    The gas has the spinor of the cloud's densest point, and every kinetic energy is tried.
    """
    empty = _empty(now)
    # A transverse field fills them by itself, and losses may have emptied them all.
    if not empty.any() or empty.all() or not now.hamiltonian.conserves_magnetization:
        return 0.0
    rows = now.psi.reshape(len(empty), -1)
    spinor = rows[:, spin.density(rows).argmax(), None]
    local, m = now.segment.splitting.local, np.array(spin.components(now.hamiltonian.spin))
    # μ and λ by least squares. A cubic force is a third of its response to the spinor itself.
    force = (_response(local, spinor, spinor) / 3)[:, 0] + local.offsets * spinor[:, 0]
    design = np.stack([spinor[:, 0], (m - m[~empty].mean()) * spinor[:, 0]], axis=1)
    mu, lam = np.linalg.lstsq(design, force, rcond=1e-4)[0].real
    levels = (local.offsets - mu - lam * (m - m[~empty].mean()))[empty]
    unit = np.eye(len(empty))[:, empty]
    delta = np.hstack([unit, 1j * unit])
    change = _response(local, spinor, delta)[empty] + levels[:, None] * delta[empty]
    hessian = np.vstack([change.real, change.imag])
    symplectic = np.kron([[0, 1], [-1, 0]], np.eye(len(levels)))
    kinetic = np.linspace(0, max(-np.linalg.eigvalsh(hessian).min(), 0), 200)
    rates = np.linalg.eigvals(
        symplectic @ (hessian + kinetic[:, None, None] * np.eye(len(symplectic)))
    )
    return float(rates.real.max()) if math.isfinite(mu) else 0.0


def _response(local: LocalStep, spinor: Wave, delta: Wave) -> Wave:
    responses = (term.response(spinor, delta, local.hamiltonian) for term in local.contacts)
    return sum(responses, np.zeros(delta.shape, complex))
