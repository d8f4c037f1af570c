"""The method "auto": minimise E directly, and search where it has several minima.

objective          E and its gradient on the constraint set
real_objective     the theorems that leave one to three real fields, and E in those
general_objective  E in complex fields of any spin, with any terms; `sector` says which fields
descent            L-BFGS, with its `preconditioners`, on the coarse grids of `grid_hierarchy`
folded_grid        half of each mirror axis, and fast transforms
multistart         the ranking of local minima, on which `real_search` and `general_search` build
seeds              initial guesses; `winding_seeds` and `lattice_wells` have more
irrotational       a rotating cloud with no vortex, which needs no search
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from spinlab.core.cancellation import check_cancelled
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem, observables_of
from spinlab.solvers.auto.general_search import GeneralSearch
from spinlab.solvers.auto.grid_hierarchy import coarse_to_fine
from spinlab.solvers.auto.irrotational import irrotational_flow
from spinlab.solvers.auto.real_objective import has_two_domain_kinds, reduced_variables_for
from spinlab.solvers.auto.real_search import DomainSearch, convex_descent
from spinlab.solvers.interface import SolverSettings, SolverState

_SEED_TOL = 1e-5  # a seed is relaxed again, and need only have the right components and domains
_SEED_STEPS = 5_000  # the default step limit of a solve


def auto(problem: Problem, start: Wave | None, settings: SolverSettings) -> Iterator[SolverState]:
    """The states of the first of these paths that applies.

    1. One descent in a few real fields, where E is convex in their densities.
    2. A search over spin domains in those fields.
    3. One descent for a rotating cloud that provably has no vortex.
    4. The general search.
    """
    variables, nearly_converged = reduced_variables_for(problem), False
    if start is not None:
        if np.iscomplexobj(start) and problem.is_real and not problem.further_terms:
            start = _without_phases(start)
        given = observables_of(problem, start)
        yield SolverState(given.energy, given.populations, given.residual, math.inf, start)
        nearly_converged = given.residual < 1e-4

    if variables is not None and variables.convex:
        hierarchy = [problem] if nearly_converged else coarse_to_fine(problem, for_search=False)
        if (yield from convex_descent(hierarchy, variables, start, settings.tol)):
            return
    if variables is not None and (variables.size < 3 or has_two_domain_kinds(problem)):
        yield from DomainSearch(problem, variables, settings.tol).states(start, settings.starts)
        return
    flow = None if settings.starts else irrotational_flow(problem)
    if flow is not None and flow.is_single_mode:
        yield from flow.states(settings.tol)
        return
    vortex_free = None
    if flow is not None:
        vortex_free = flow.phase * _ground_state_seed(flow.problem_at_rest(), settings)
    yield from GeneralSearch(problem, settings.tol).states(start, settings.starts, vortex_free)


def _without_phases(psi: Wave) -> Field:
    """A real state of spin 1 with the same densities and the same sign of φ₊φ₋/φ₀²."""
    real = np.abs(psi)
    if np.vdot(psi[1] ** 2, psi[0] * psi[2]).real < 0:
        real[2] *= -1
    return real


def _ground_state_seed(problem: Problem, settings: SolverSettings) -> Wave:
    """The state that `auto` ends on, as a seed for another problem."""
    for state in islice(auto(problem, None, replace(settings, tol=_SEED_TOL)), _SEED_STEPS):
        check_cancelled()
        if state.error <= _SEED_TOL:
            break
    return state.psi() if callable(state.psi) else state.psi
