"""The classics in which pairs grow from the vacuum: "quench", "pairs" and "spin-resonances".

Their theory is Bogoliubov's, which treats the cloud in m = 0 as constant and the atoms in m = ±1 as
few. The equations for those are then linear, and are solved by a matrix exponential with no noise.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import eigh, expm

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Wave
from spinlab.experiments.classics.definition import (
    Chart,
    Classic,
    Comparison,
    ScanTheory,
    Series,
    finished_values,
    mean_and_error,
    timelines_of_scan,
)
from spinlab.experiments.experiment import Experiment
from spinlab.experiments.single_mode_model import scalar_ground_state, spin_energy
from spinlab.experiments.timeline import Timeline

_FEW = 0.01  # the share of the atoms in m = ±1 together, up to which the theory is taken to hold
_TIMES = 201  # at which it is evaluated
_MOST_MODES = 150  # of the cloud, in its basis


class _Basis(NamedTuple):
    """The modes u_j that an atom in m = ±1 has in a 1D cloud of m = 0, in trap units."""

    energies: Field  # above μ, without q and the spin's interaction
    coupling: Field  # the matrix of g n, which both shifts the modes and makes pairs in them
    x: Field
    overlaps: Field  # [x, j]: √n u_j dx


def _basis(timeline: Timeline, highest: float) -> _Basis:
    """The modes that could grow at a q of ±`highest`, and a margin."""
    problem, state = scalar_ground_state(timeline)
    grid, n = problem.grid, np.abs(state.psi[0]) ** 2
    g = problem.beta_s if problem.spin == 1 else 3 * problem.beta_s - problem.beta_a / 5
    level = problem.potential_values + problem.beta_n * n - state.mu
    energies, modes = eigh(sine.kinetic(np.eye(len(n)), grid) + np.diag(level))
    count = np.count_nonzero(energies < 4 * (2 * abs(g) * n.max() + highest))
    modes = modes[:, : min(count + 8, _MOST_MODES)]
    overlaps = np.sqrt(n * grid.cell_volume)[:, None] * modes
    coupling = modes.T @ (g * n[:, None] * modes)
    return _Basis(energies[: modes.shape[1]], coupling, grid.axes[0], overlaps)


def _propagator(energies: Field, coupling: Field, q: float, time: float) -> Wave:
    """It takes the amplitudes (a₊₁, a₋₁†) of the modes from 0 to this time."""
    single = np.diag(energies + q) + coupling
    return expm(-1j * time * np.block([[single, coupling], [-coupling, -single]]))


def _pairs(propagator: Wave) -> float:
    """The mean number of atoms in m = +1, if it was empty at first."""
    half = len(propagator) // 2
    return float((np.abs(propagator[:half, half:]) ** 2).sum())


def _q(timeline: Timeline) -> float:
    return timeline.intervals[-1].schedule.at(0.0).get("q", timeline.setup.total_q)


def _in_time(timeline: Timeline, energies: Field, coupling: Field) -> tuple[Field, list[Wave]]:
    """Times in ms and the propagators to them, for as long as the pairs are fewer than the atoms."""
    step = timeline.duration / (_TIMES - 1)
    one = _propagator(energies, coupling, _q(timeline), step)
    propagators = [np.eye(len(one), dtype=complex)]
    while len(propagators) < _TIMES and _pairs(propagators[-1]) < timeline.setup.atoms / 2:
        propagators.append(one @ propagators[-1])
    return np.arange(len(propagators)) * step * timeline.setup.units.time * 1e3, propagators


class _Growth(NamedTuple):
    """Bogoliubov's theory against the time in ms. `other` has a row or a value for each time."""

    atoms: float
    times: Field
    pairs: Field
    other: Field
    k: Field | None = None  # in 1/µm, where `other` is the spin's spectrum

    def last_sample(self, data: xr.Dataset) -> int:
        """The index of the data's last time at which the pairs are still few."""
        few = self.times[2 * self.pairs <= _FEW * self.atoms].max()
        return int(np.searchsorted(data["time"].values, few * (1 + 1e-9), "right")) - 1


def _pairs_in(data: xr.Dataset, atoms: float) -> xr.DataArray:
    return atoms * finished_values(data, "populations").sel(component=[1, -1]).mean("component")


def _growth_chart(data: xr.Dataset, theory: _Growth, *more: Series) -> Chart:
    mean, _ = mean_and_error(_pairs_in(data, theory.atoms))
    curves = (
        Series("Bogoliubov", theory.times, theory.pairs, "theory"),
        Series("mean of the shots", data["time"].values, mean, "line"),
        *more,
    )
    # Less than an atom is lost in the shots' noise, and would stretch the logarithmic axis.
    shown = tuple(curve._replace(y=np.where(curve.y >= 1, curve.y, np.nan)) for curve in curves)
    return Chart("The growth of the pairs", "time (ms)", "atoms in m = +1", shown, log_y=True)


def _predict_quench(experiment: Experiment) -> _Growth:
    timeline = experiment.timeline()
    setup, basis = timeline.setup, _basis(timeline, abs(_q(timeline)))
    times, propagators = _in_time(timeline, basis.energies, basis.coupling)
    k = np.linspace(0, math.sqrt(2 * basis.energies[-1]), 160)
    # F₊(k) = √(2/N) Σ_j f_j(k) (a₊₁† + a₋₁)_j, and each amplitude of the vacuum has the variance ½.
    f = np.tile(np.exp(-1j * np.outer(k, basis.x)) @ basis.overlaps, 2)
    spectra = np.array([(np.abs(f @ one) ** 2).sum(axis=1) / setup.atoms for one in propagators])
    pairs = np.array(list(map(_pairs, propagators)))
    return _Growth(setup.atoms, times, pairs, spectra, k / (setup.units.length * 1e6))


def _domain_size(k: Field, power: Field) -> Field:
    """π over the mean wavenumber of a spectrum, which scatters far less than that of its peak."""
    return math.pi * power.sum(axis=-1) / (k * power).sum(axis=-1)


def _compare_quench(data: xr.Dataset, theory: _Growth) -> Comparison:
    assert theory.k is not None
    index = theory.last_sample(data)
    time = data["time"].values[index]
    expected = np.exp([np.interp(time, theory.times, np.log(one)) for one in theory.other.T])
    curves, size, error = [Series("Bogoliubov", theory.k, expected, "theory")], math.nan, math.nan
    if "spin_spectrum" in data:  # which it is once the first shot has finished
        spectra = finished_values(data, "spin_spectrum").isel(time=index)
        spectra = spectra.sel(k=slice(theory.k[-1])).dropna("shot")
        k, (mean, errors) = spectra["k"].values, mean_and_error(spectra)
        curves.append(Series("mean of the shots", k, mean, "line", errors))
        if (count := spectra.sizes["shot"]) > 1:  # the error is a jackknife's, over the shots
            size = float(_domain_size(k, mean))
            error = float(_domain_size(k, count * mean - spectra.values).std()) * (count - 1) ** 0.5
    heading = f"The spectrum of the transverse spin at {time:.3g} ms"
    return Comparison(
        f"The size of the domains at {time:.3g} ms, π over their mean wavenumber,",
        size,
        float(_domain_size(theory.k, expected)),
        "µm",
        "Bogoliubov's theory",
        (_growth_chart(data, theory), Chart(heading, "k (1/µm)", "|F₊(k)|²", tuple(curves))),
        error,
    )


def _predict_pairs(experiment: Experiment) -> _Growth:
    timeline = experiment.timeline()
    times, propagators = _in_time(timeline, np.zeros(1), np.array([[spin_energy(timeline)]]))
    pairs = np.array(list(map(_pairs, propagators)))
    # The variance of the quietest quadrature, over the vacuum's: exp(−2r), with sinh²r pairs.
    squeezing = -20 / math.log(10) * np.arcsinh(np.sqrt(pairs))
    return _Growth(timeline.setup.atoms, times, pairs, squeezing)


def _squeezing(data: xr.Dataset, atoms: float) -> Field:
    """In dB, the least variance of a combination of F_x and 2N_yz, over that of the start."""
    if (data["status"] == "finished").sum() < 3:
        return np.full(data.sizes["time"], np.nan)
    spin = finished_values(data, "spin").sel(spin_axis="x").dropna("shot")
    nematic = finished_values(data, "nematic").sel(spin_axis="y", spin_axis_2="z").dropna("shot")
    pairs = zip(spin.values.T, 2 * nematic.values.T, strict=True)
    return 10 * np.log10([atoms * np.linalg.eigvalsh(np.cov(*pair))[0] for pair in pairs])


def _compare_pairs(data: xr.Dataset, theory: _Growth) -> Comparison:
    times, shots = data["time"].values, _pairs_in(data, theory.atoms)
    (mean, error), index = mean_and_error(shots), theory.last_sample(data)
    spread = Series("spread", times, error * np.sqrt(shots.count("shot").values), "line")
    squeezing = (
        Series("Bogoliubov", theory.times, theory.other, "theory"),
        Series("the shots", times, _squeezing(data, theory.atoms), "line"),
    )
    return Comparison(
        f"The number of pairs at {times[index]:.3g} ms",
        mean[index],
        math.sinh(np.interp(times[index], theory.times, np.arcsinh(np.sqrt(theory.pairs)))) ** 2,
        "",
        "Bogoliubov's theory",
        (
            _growth_chart(data, theory, spread),
            Chart("Spin-nematic squeezing", "time (ms)", "least variance (dB)", squeezing),
        ),
        error[index],
    )


def _predict_resonances(experiment: Experiment) -> tuple[float, ScanTheory]:
    """The number of atoms, and the pairs at the end against q in Hz."""
    timelines = timelines_of_scan(experiment, "q")
    timeline, scanned = timelines[0], np.array(list(map(_q, timelines)))
    basis, q = _basis(timeline, abs(scanned).max()), np.linspace(scanned.min(), scanned.max(), 200)

    def pairs(values: Field) -> Field:
        counts = [_pairs(_propagator(*basis[:2], one, timeline.duration)) for one in values]
        return np.where(np.array(counts) < timeline.setup.atoms / 2, counts, np.nan)

    setup = timeline.setup
    return setup.atoms, ScanTheory(pairs(scanned), q * setup.units.frequency, pairs(q))


def _compare_resonances(data: xr.Dataset, prediction: tuple[float, ScanTheory]) -> Comparison:
    atoms, theory = prediction
    mean, error = mean_and_error(_pairs_in(data, atoms).isel(time=-1))
    q, strongest = data["q"].values, int(np.nan_to_num(theory.at_scan).argmax())
    curves = (
        Series("Bogoliubov", theory.x, theory.curve, "theory"),
        Series("mean of the shots", q, mean, "points", error),
    )
    at = f"{q[strongest]:g}".replace("-", "−")
    heading = f"Pairs after {data['time'].values[-1]:.3g} ms, against q"
    return Comparison(
        f"The number of pairs on the strongest resonance, at q = {at} Hz,",
        mean[strongest],
        theory.at_scan[strongest],
        "",
        "Bogoliubov's theory",
        (Chart(heading, "q (Hz)", "atoms in m = +1", curves),),
        error[strongest],
    )


QUENCH = Classic(
    name="quench",
    label="Quench",
    title="A quench to a ferromagnet",
    question="Rubidium wants to be a magnet, and a strong field prevents that. If the field drops "
    "at once, which way does the magnet point?",
    seen="It points differently in each part of the cloud, and in each shot. After a pause, domains "
    "of transverse spin grow out of the noise, with walls between them.",
    left_out="This cloud is one-dimensional, so it has none of the spin vortices that were seen. "
    "Magnetic dipole forces, which shape the domains of large clouds, are missing too.",
    sources="In the manner of Sadler et al. (2006), arXiv:cond-mat/0605351.",
    predict=_predict_quench,
    analyse=_compare_quench,
    free={0: ("atoms", "trap"), 1: ("duration", "field")},
)
PAIRS = Classic(
    name="pairs",
    label="Pairs from the vacuum",
    title="Pairs from the vacuum",
    question="A cloud in m = 0 at a low field is like a pendulum that stands on its head. Nothing "
    "pushes it but quantum noise. When does it fall?",
    seen="After a pause, pairs in m = +1 and −1 appear in a burst, at a different time in each shot. "
    "During the pause one combination of the spin's components becomes quieter than the vacuum: "
    "it is squeezed.",
    left_out="There is one spatial mode, no loss of atoms, and a perfect detector. Real losses and "
    "detectors leave far less squeezing.",
    sources="In the manner of Gerving et al. (2012), arXiv:1205.2121, and of Hamley et al. (2012).",
    predict=_predict_pairs,
    analyse=_compare_pairs,
    free={0: ("atoms", "trap"), 2: ("duration", "field")},
)
SPIN_RESONANCES = Classic(
    name="spin-resonances",
    label="Spin resonances",
    title="Spin resonances in F = 2",
    question="In F = 2 a field makes q negative, so a new pair in m = +1 and −1 has energy to spare. "
    "Where does that energy go?",
    seen="It goes into the pair's motion within the cloud. Pairs grow fast only where the spare "
    "energy matches one of the cloud's standing waves, so their number has peaks against q.",
    left_out="Only standing waves along one axis are kept. Real atoms in F = 2 are also lost quickly "
    "in collisions that release the hyperfine energy.",
    sources="In the manner of Klempt et al. (2009); see also Scherer et al., arXiv:1007.2342.",
    predict=_predict_resonances,
    analyse=_compare_resonances,
    free={0: ("atoms", "trap", "half_width", "intervals"), 1: ("duration", "q")},
)
