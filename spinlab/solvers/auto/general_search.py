"""The general search: which seeds a problem gets, and in which sector each is relaxed."""

import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import sine
from spinlab.core.constraints import UnreachableError, rounded_magnetization
from spinlab.core.grid import Field, Wave
from spinlab.core.magnetic_field import rabi_varies, rotate_about_z
from spinlab.core.problem import Problem, observables_of
from spinlab.solvers.auto import seeds, winding_seeds
from spinlab.solvers.auto.descent import Minimiser
from spinlab.solvers.auto.general_objective import GeneralObjective
from spinlab.solvers.auto.grid_hierarchy import coarse_to_fine
from spinlab.solvers.auto.irrotational import each_component_is_lowest
from spinlab.solvers.auto.lattice_wells import partitions, spinor_exchanges, wells_of
from spinlab.solvers.auto.multistart import (
    Attempt,
    LocalMinimum,
    Multistart,
    Steps,
    relax_on_full_grid,
)
from spinlab.solvers.auto.sector import Sector, simplest_form
from spinlab.solvers.interface import SolverState

# By dimension. Iterations for one seed: by then its energy is known well enough to rank it.
_LONGEST_DESCENT = {1: 150, 2: 400, 3: 250}
_MOST_WELLS = 30  # with more, each holds so few atoms that the cloud divides as a smooth one does
_CANDIDATES = {1: 4, 2: 8}  # by spin: how many mixed seeds are relaxed in a transverse field
_LEAST_GAIN = 0.1  # ħω that any seed may gain, by a better profile
_TURNS = (math.pi / 2, math.pi)


class GeneralSearch(Multistart):
    """The search in complex fields of any spin, with any terms."""

    budget: ClassVar = {1: 2500, 2: 2500, 3: 1000}

    def __init__(self, problem: Problem, tol: float) -> None:
        super().__init__(coarse_to_fine(problem, for_search=True, general=True))
        self._tol, self.random = tol, np.random.default_rng(0)
        m = problem.magnetization
        stretched = m is not None and abs(rounded_magnetization(m)) == problem.spin
        occupied = (round(m or 0),) if stretched else problem.components
        # A further term may favour a complex state even if it keeps real ones real, as f_x² does.
        is_complex = bool(problem.further_terms) or not problem.is_real
        self.whole = Sector(problem.spin, occupied, is_complex)

    def states(
        self, warm: Wave | None, starts: int | None, vortex_free: Wave | None = None
    ) -> Iterator[SolverState]:
        """`warm` is tried last and must be strictly better, so that it causes no hysteresis.

        `vortex_free` is a seed on the coarsest grid, for a rotating cloud that is likely to have
        no vortex. If that is borne out, no seeds with vortices are tried.
        """
        if self.problem.spin_orbit:
            yield from self._search_plane_waves()
        stays = vortex_free is not None and (yield from self._stays_vortex_free(vortex_free))
        if self.problem.rotation and not stays:
            yield from self._search_vortices(starts or 0)
        if self.problem.rabi:
            yield from self._search_dressed_states()
        elif not self.found:
            yield from self._search_spin_states()
        while self.starts < (starts or 0):
            yield from self.attempt(self._random_texture(self.amplitude, 1))
        if warm is not None:
            yield from self.attempt(sine.resample(warm, self.problem.grid, self.coarse.grid))
        ranking_tol = max(self._tol, 2e-4 if self.problem.rotation else 3e-6)
        best, search_count = yield from self.lowest_on_full_grid(ranking_tol)
        if self.problem.grid.dim > 1:
            point = yield from relax_on_full_grid(best, max(best.minimiser.tol, 1e-6))
            best = best._replace(point=point)
        minimiser, point = yield from self._converge_in_smallest_sector(best)
        yield from minimiser.converge(point, "lowest found", search_count)

    def minimiser(self, sector: Sector) -> Minimiser:
        """The minimiser for the fields of this sector, built once."""
        if sector not in self.minimisers:
            objectives = [GeneralObjective(grid_level, sector) for grid_level in self.hierarchy]
            stride = 3 if self.coarse.grid.dim == 1 else 9
            self.minimisers[sector] = Minimiser(objectives, self._tol, stride)
        return self.minimisers[sector]

    def _perturb(self, psi: Wave, size: float) -> Wave:
        """The state with every symmetry broken and every component occupied."""
        return psi + size * self._random_texture(np.sqrt(spin.density(psi)), 0.7)

    def _random_texture(self, amplitude: Field, size: float) -> Wave:
        return seeds.random_texture(self.coarse, amplitude, self.random, size)

    def attempt(self, psi: Wave, sector: Sector | None = None) -> Attempt:
        """Relax a seed and rank it. True if it is the new best."""
        sector = sector or self.whole
        minimiser, limit = self.minimiser(sector), _LONGEST_DESCENT[self.coarse.grid.dim]
        point = yield from self.relax(minimiser, sector.fields_of(psi), limit)
        return self.rank(minimiser, point)

    def _search_spin_states(self) -> Steps:
        """Seeds at rest: uniform spinors, then spin domains, then perturbations of the lowest."""
        problem = self.coarse
        mean_density = seeds.mean_density_of(problem, self.amplitude)
        in_a_field = problem.q or problem.p or problem.gradient or problem.further_terms
        miscible = seeds.is_miscible(problem)
        spinors = seeds.symmetric_spinors(problem, mean_density)
        if not in_a_field:
            spinors = seeds.candidates_without_a_field(spinors)
        elif miscible:
            spinors = [spinor for spinor in spinors if not spinor.all()] or spinors
        for spinor in spinors:
            for shape in self.envelopes() if not self.found else [self.best_amplitude()]:
                psi = np.multiply.outer(spinor, shape)
                yield from self.attempt(psi, None if problem.further_terms else Sector.of(psi))
        if len(self.whole.components) == 1:
            return
        shape = self.best_amplitude()
        # Raman stripes are hills of the density too, but no wells of V.
        wells = wells_of((self.amplitude if problem.rabi and problem.raman else shape) ** 2)
        several_wells = 1 < len(wells) <= _MOST_WELLS
        if in_a_field and (several_wells or not miscible):
            # Real fields are a third of the work, and the perturbation below tries their phases.
            real = replace(self.whole, is_complex=not problem.keeps_real)
            for psi in self._domain_seeds(shape, mean_density, several_wells):
                if not self.out_of_budget():
                    yield from self.attempt(self._perturb(psi, 0.05), real)
            yield from self.attempt(self._random_texture(shape, 0.2))
            if several_wells:
                yield from self.improve(partial(spinor_exchanges, wells), self._attempt_as_it_is)
        yield from self._leave_saddle()

    def _search_dressed_states(self) -> Steps:
        """Seeds for a transverse field: spinors that follow it, mixtures, and moves of the lowest."""
        problem, shape = self.coarse, self.amplitude
        if varies := rabi_varies(problem):
            shape = seeds.envelope(problem, seeds.dressed_potential(problem))
        for psi in winding_seeds.dressed_seeds(problem, shape):
            yield from self.attempt(psi)
        if attracts := problem.softest_coupling < 0:
            shape = self.best_amplitude()
        yield from self._attempt_lowest(winding_seeds.mixed_seeds(problem, shape, self.random))
        # A turn about z moves stripes across the cloud, and only the trap pins them.
        best = self.found[0].psi
        yield from self._attempt_lowest(rotate_about_z(best, np.array(a)) for a in _TURNS)
        if varies or problem.gradient or attracts or len(wells_of(shape**2)) > 1:
            yield from self._search_spin_states()
        else:
            yield from self._leave_saddle()

    def _attempt_lowest(self, candidates: Iterable[Wave]) -> Steps:
        """Relax the few candidates of least energy, of those that could become the lowest state.

        What a descent gains by rearranging the spin is about the range of the spin interaction.
        """
        problem, objective = self.coarse, self.minimiser(self.whole).objectives[0]
        gain = problem.spin_coupling * seeds.mean_density_of(problem, self.best_amplitude())

        def energy(psi: Wave) -> float:
            return objective.at(objective.mesh.fold(self.whole.fields_of(psi))).energy

        lowest: dict[float, Wave] = {}  # of candidates with the same energy, one is enough
        for psi in candidates:
            seed = np.real_if_close(psi, 1e-9) if problem.keeps_real else psi
            lowest.setdefault(round(energy(seed), 7), seed)
            if len(lowest) > _CANDIDATES[problem.spin]:
                del lowest[max(lowest)]
        # Real seeds go first, so that of degenerate states a real one is returned.
        for start in sorted(lowest, key=lambda e: (np.iscomplexobj(lowest[e]), e)):
            if start < self.cutoff + gain + _LEAST_GAIN and not self.out_of_budget():
                yield from self._attempt_as_it_is(lowest[start])

    def _leave_saddle(self) -> Steps:
        """Perturb the lowest state, for as long as that leads to a lower one."""
        for _ in range(3):
            psi = self._perturb(self.found[0].psi, 0.03)
            if not (yield from self.attempt(psi)):
                break

    def _search_plane_waves(self) -> Steps:
        """Seeds for spin-orbit coupling: sums of the lowest waves, and two random textures."""
        for psi in winding_seeds.plane_wave_sums(self.coarse):
            yield from self.attempt(self._perturb(psi * self.amplitude, 0.02))
        for size in (0.3, 1.0):
            yield from self.attempt(self._random_texture(self.amplitude, size))

    def _stays_vortex_free(self, seed: Wave) -> Attempt:
        """Relax the seed. True if no component would take up a vortex, and it is no saddle."""
        yield from self.attempt(seed, Sector.of(seed))
        psi = self.found[0].psi
        if not each_component_is_lowest(self.coarse, psi):
            return False
        return not (yield from self.attempt(self._perturb(psi, 0.03)))

    def _search_vortices(self, starts: int) -> Steps:
        """Step the number of vortices towards lower energy, then try other arrangements."""
        vortices = winding_seeds.VortexSeeds(self.coarse, self.random)
        size, rows = len(self.coarse.components), self.whole.rows
        lowest: dict[int, float] = {}

        def attempt(count: int, locked: bool = False) -> Steps:
            psi = np.zeros((size, *self.coarse.grid.shape), complex)
            phases = np.exp(2j * np.pi * self.random.random(len(rows)))
            psi[rows] = vortices.spinor(phases, count, locked=locked)
            if len(rows) > 1:
                psi = self._perturb(psi, 0.1)
            yield from self.attempt(psi)
            lowest[count] = min(lowest.get(count, math.inf), self._final_energies[-1])

        stride = 1 + vortices.expected // 12
        yield from attempt(vortices.expected)
        while stride:
            best = min(lowest, key=lowest.__getitem__)
            neighbours = (best + steps * stride for steps in (1, -1, 2, -2))
            untried = [count for count in neighbours if count >= 0 and count not in lowest]
            if untried:
                yield from attempt(untried[0])
            else:
                stride //= 2
        counts = sorted(lowest, key=lowest.__getitem__)
        for turn in range(6 if len(rows) > 1 or counts[0] > 3 else 0):
            if not self.out_of_budget():
                yield from attempt(counts[turn % 3], locked=turn % 4 == 0)
        # A longer search tries more counts, and every other start is a random texture.
        while self.starts < starts:
            if self.starts % 2:
                yield from attempt(int(self.random.choice(counts[:5])), self.random.random() < 0.25)
            else:
                yield from self.attempt(self._random_texture(vortices.amplitude, 3))

    def _domain_seeds(self, shape: Field, density: float, several_wells: bool) -> Iterator[Wave]:
        """Divisions of the cloud between the two cheapest pairs of components."""
        problem = self.coarse
        if problem.gradient:
            yield seeds.gradient_domains(problem, shape)
        pairs = seeds.domain_pairs(problem, density)
        for (first, second, share), most in zip(pairs, (None, 2), strict=False):
            ranks = seeds.domain_orderings(problem, shape, several_wells=several_wells)
            for rank in itertools.islice(ranks, most):
                yield seeds.two_domains(first, second, share, shape, rank)
            if several_wells:
                for inside in partitions(shape**2, share):
                    yield seeds.blend_spinors(first, second, shape, inside)

    def _attempt_as_it_is(self, psi: Wave) -> Attempt:
        """Like `attempt`, but a real seed stays real, which is a third of the work."""
        sector = replace(self.whole, is_complex=np.iscomplexobj(psi))
        return self.attempt(self._perturb(psi, 0.01), sector)

    def _converge_in_smallest_sector(
        self, best: LocalMinimum
    ) -> Generator[SolverState, None, LocalMinimum]:
        """Converge without the empty components, and in real fields if phases allow that."""
        minimiser, point = best
        if self.problem.keeps_real:
            psi = minimiser.psi(minimiser.objectives[-1], point.u)
            psi = simplest_form(psi, 1e-9, turn=self.problem.conserves_magnetization)
            with suppress(UnreachableError):  # M needs a component, however small
                sector = Sector.of(psi)
                smaller = self.minimiser(sector)
                finest = smaller.objectives[-1]
                u = finest.mesh.fold(sector.fields_of(psi))
                end = yield from smaller.relax(finest, u, smaller.tol)
                full = observables_of(self.problem, smaller.psi(finest, end.u))
                if full.residual < 2 * end.residual + 1e-11:  # nothing feeds what was dropped
                    return LocalMinimum(smaller, end)
        end = yield from minimiser.relax(minimiser.objectives[-1], point.u, minimiser.tol)
        return LocalMinimum(minimiser, end)
