"""The classics in which something swings. None of their theories takes a step in time.

"spin-mixing" is the pendulum of Zhang et al., Phys. Rev. A 72 (2005) 013602, whose period is an
elliptic integral. "ramsey" leaves the atoms where they are, and turns each one's spin by the field
at its place. "collective-mode" has an eigenvalue of the linearised equation.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial
from scipy.special import ellipk

from spinlab.core.grid import Field
from spinlab.experiments.classics.definition import (
    Chart,
    Classic,
    Comparison,
    ScanTheory,
    Series,
    finished_values,
    spin_along_z,
    timelines_of_scan,
)
from spinlab.experiments.experiment import Experiment
from spinlab.experiments.plan import scan_numbers
from spinlab.experiments.single_mode_model import scalar_ground_state, spin_energy
from spinlab.experiments.timeline import Timeline
from spinlab.parsing.units import to_bare
from spinlab.spectra.driver import excitations

_MODES = 5  # of the ringing cloud: two of sloshing, the two quadrupoles, and one to spare


def pendulum_period(c: float, q: float) -> float:
    """The period of the share ρ in m = 0, from ρ = ½ and a fully transverse spin.

    (dρ/dt)² = 4 [E − q(1 − ρ)] [(2cρ + q)(1 − ρ) − E] at M = 0, where E = (c + q)/2. That is a
    cubic, and ρ swings between two of its roots.
    """
    if not c * q:
        return math.nan  # the start is stationary
    rho, energy = Polynomial([0, 1]), (c + q) / 2
    cubic = 4 * (energy - q * (1 - rho)) * ((2 * c * rho + q) * (1 - rho) - energy)
    low, middle, high = np.sort(cubic.roots().real)
    leading = cubic.coef[-1]
    swing = middle - low if leading > 0 else high - middle
    return float(4 * ellipk(swing / (high - low)) / math.sqrt(abs(leading) * (high - low)))


def _predict_mixing(experiment: Experiment) -> ScanTheory:
    """The period in ms, against the field."""
    timeline, scanned = experiment.timeline(), scan_numbers(experiment.scans["B"])
    setup, c = timeline.setup, spin_energy(timeline)
    per_square = setup.atom.zeeman * to_bare("B", "1 uT", "field") ** 2 / setup.units.frequency

    def periods(fields: Field) -> Field:
        bare = [pendulum_period(c, per_square * field**2) for field in fields]
        return np.array(bare) * setup.units.time * 1e3

    fields = np.linspace(scanned.min(), scanned.max(), 300)
    return ScanTheory(periods(scanned), fields, periods(fields))


def _period(times: Field, share: Field) -> float:
    """Twice the time to the first turning point, since the motion starts from one."""
    slopes = np.diff(share)
    turns = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
    if not len(turns) or not np.ptp(share) > 1e-7:
        return math.nan
    before, after = slopes[turns[0] : turns[0] + 2]
    return float(2 * (times[1] - times[0]) * (turns[0] + 0.5 + before / (before - after)))


def _compare_mixing(data: xr.Dataset, theory: ScanTheory) -> Comparison:
    shares, fields = finished_values(data, "populations").sel(component=0), data["B"].values
    periods = np.array([_period(data["time"].values, share) for share in shares.values])
    longest = int(np.nan_to_num(theory.at_scan).argmax())
    curves = (
        Series("pendulum", theory.x, theory.curve, "theory"),
        Series("spinlab", fields, periods, "points"),
    )
    return Comparison(
        f"The longest period, at {fields[longest]:g} µT,",
        periods[longest],
        theory.at_scan[longest],
        "ms",
        "The pendulum's elliptic integral",
        (Chart("The period against the field", "B (µT)", "period (ms)", curves),),
    )


SPIN_MIXING = Classic(
    name="spin-mixing",
    label="Spin mixing",
    title="Spin mixing and its resonance",
    question="Two atoms in m = 0 can collide and leave in m = +1 and −1, and back. How fast do the "
    "populations swing, and what does a magnetic field do to that?",
    seen="The populations oscillate coherently, like a pendulum. Near one field, where the quadratic "
    "Zeeman energy equals the spin's interaction energy, the period becomes very long.",
    left_out="All components share one shape here, and nothing damps the swing. Our sodium has "
    "a₂ − a₀ = 5.0 Bohr radii, twice the 2.47 that Black et al. measured, which raises the resonance.",
    sources="In the manner of Chang et al. (2005), and of Black et al. (2007), arXiv:0704.0925.",
    predict=_predict_mixing,
    analyse=_compare_mixing,
    free={0: ("atoms", "trap"), 2: ("duration", "field")},
)


def _predict_ramsey(experiment: Experiment) -> ScanTheory:
    """F_z at the end [echo, T], against the wait in ms."""
    timeline, scanned = experiment.timeline(), scan_numbers(experiment.scans["T"])
    problem, state = scalar_ground_state(timeline)
    now, shares = timeline.intervals[0].schedule.at(0.0), np.abs(state.psi[0]) ** 2
    rates = now.get("p", 0.0) + now.get("gradient", 0.0) * problem.grid.axes[0]
    echoes = np.radians(scan_numbers(experiment.scans["echo"]))

    def signal(waits: Field) -> Field:
        """A spin along x turns by φ about z, by the echo about y, and by φ again; then F_z = −F_x."""
        phases = np.outer(waits / (1e3 * timeline.setup.units.time), rates)
        square = np.average(np.cos(phases) ** 2, axis=1, weights=shares)
        return 1 - np.outer(1 + np.cos(echoes), square)

    waits = np.linspace(scanned.min(), scanned.max(), 300)
    return ScanTheory(signal(scanned), waits, signal(waits))


def _compare_ramsey(data: xr.Dataset, theory: ScanTheory) -> Comparison:
    spin = spin_along_z(data)
    waits, echoes = data["T"].values, data["echo"].values
    signal = spin.transpose("echo", "T").values
    gaps = np.full((len(echoes), 1), np.nan)  # one curve with breaks, for all the echoes
    x, y = (
        np.hstack([rows, gaps]).ravel()
        for rows in (np.tile(theory.x, (len(echoes), 1)), theory.curve)
    )
    curves = [Series("atoms at rest", x, y, "theory")] + [
        Series(f"echo of {echo:g}°" if echo else "no echo", waits, row, "points")
        for echo, row in zip(echoes, signal, strict=True)
    ]
    # The first bright fringe, where the signal without an echo first turns back.
    turns = np.flatnonzero(np.diff(np.sign(np.diff(theory.at_scan[0]))))
    index = turns[0] + 1 if len(turns) else len(waits) - 1
    return Comparison(
        f"The spin Fz on the first fringe, at T = {waits[index]:g} ms,",
        signal[0, index],
        theory.at_scan[0, index],
        "",
        "The average over atoms at rest",
        (Chart("The fringes", "T (ms)", "Fz at the end", tuple(curves)),),
    )


RAMSEY = Classic(
    name="ramsey",
    label="Ramsey fringes",
    title="Ramsey fringes and an echo",
    question="One pulse sets the spins precessing like the hands of a clock, and a second reads them. "
    "What if the field differs across the cloud?",
    seen="The signal oscillates with the wait, and fades as the spins fan out. A half turn in the "
    "middle of the wait reverses the fanning, and the whole signal returns.",
    left_out="The pulses take no time and the field is perfectly steady, so nothing but the atoms' "
    "motion limits the echo. The cloud is one-dimensional.",
    sources="In the manner of Ramsey's separated fields (1950) and Hahn's echo (1950).",
    predict=_predict_ramsey,
    analyse=_compare_ramsey,
    free={0: ("atoms", "trap"), 2: ("p", "gradient")},
)


class _Frequencies(NamedTuple):
    quadrupole: Field  # in Hz, for each N
    trap: float  # in Hz
    free_from: float  # the time in ms at which the squeeze ends


def _quadrupole(timeline: Timeline) -> float:
    state = scalar_ground_state(timeline)[1]
    modes = excitations(state, _MODES, kind="density", tol=1e-4, progress=False)
    found = (mode.frequency for mode in modes if "quadrupole" in mode.name)
    return next(found, math.nan) * timeline.setup.units.frequency


def _predict_ringing(experiment: Experiment) -> _Frequencies:
    timelines = timelines_of_scan(experiment, "N")
    units, squeeze = timelines[0].setup.units, timelines[0].intervals[0].duration
    frequencies = np.array(list(map(_quadrupole, timelines)))
    return _Frequencies(frequencies, units.frequency, squeeze * units.time * 1e3)


def _frequency(times: Field, signal: Field) -> float:
    """In Hz, by Prony's method: a sinusoid obeys y(t − h) + y(t + h) = 2 cos(ωh) y(t)."""
    if len(signal) < 4 or not np.ptp(signal) > 0:
        return math.nan
    middle = signal[1:-1]
    cosine = middle @ (signal[:-2] + signal[2:]) / (2 * middle @ middle)
    return math.acos(np.clip(cosine, -1, 1)) / (2e-3 * math.pi * (times[1] - times[0]))


def _compare_ringing(data: xr.Dataset, theory: _Frequencies) -> Comparison:
    atoms, times = data["N"].values, data["time"].values
    oval = np.full((len(atoms), len(times)), np.nan)
    if "width" in data:  # which it is once the first run has finished
        widths = finished_values(data, "width")
        oval = (widths.sel(axis="x") - widths.sel(axis="y")).values
    free = times >= theory.free_from
    ours = np.array([_frequency(times[free], one[free]) for one in oval])
    order, limit = atoms.argsort(), np.full(len(atoms), math.sqrt(2) * theory.trap)
    against_atoms = (
        Series("Bogoliubov", atoms[order], theory.quadrupole[order], "theory"),
        Series("√2 × trap", atoms[order], limit, "theory"),
        Series("ringing", atoms, ours, "points"),
    )
    # Only the height and the phase of the theory's sinusoid are fitted.
    fine, largest = np.linspace(theory.free_from, times[-1], 400), order[-1]
    turn = 2e-3j * math.pi * theory.quadrupole[largest]
    waves = np.exp(turn * times[free])
    ringing = [Series("ringing", times, oval[largest], "points")]
    if np.isfinite(ours[largest] * turn):
        real, imaginary = np.linalg.lstsq(np.c_[waves.real, waves.imag], oval[largest, free])[0]
        sinusoid = ((real - 1j * imaginary) * np.exp(turn * fine)).real
        ringing.insert(0, Series("Bogoliubov's frequency", fine, sinusoid, "theory"))
    title = f"The ringing of {atoms[largest]:,.0f} atoms"
    in_time = Chart(title, "time (ms)", "width x − y (µm)", tuple(ringing))
    title = "The frequency against the number of atoms"
    return Comparison(
        f"The frequency at which {atoms[largest]:,.0f} atoms ring",
        ours[largest],
        theory.quadrupole[largest],
        "Hz",
        "Bogoliubov's quadrupole mode",
        (in_time, Chart(title, "N", "frequency (Hz)", against_atoms, log_x=True)),
    )


COLLECTIVE_MODE = Classic(
    name="collective-mode",
    label="Collective mode",
    title="A collective mode",
    question="Squeeze a round cloud into an oval and let go. Does it ring like single atoms in the "
    "trap, or like a drop of fluid?",
    seen="Free atoms would ring at twice the trap's frequency. With more atoms the repulsion lowers "
    "that towards √2 times, the value for a superfluid.",
    left_out="There is no thermal cloud, so the ringing never dies away. The cloud is "
    "two-dimensional, and is squeezed once where the experiment drove it for a while.",
    sources="In the manner of Jin et al., Phys. Rev. Lett. 77 (1996) 420.",
    predict=_predict_ringing,
    analyse=_compare_ringing,
    free={0: ("atoms",), 1: ("duration",), 2: ("duration",)},
)
