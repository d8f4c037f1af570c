"""Compute the tables and figures of Bao and Lim: `spinlab.paper`.

In a table each printed value stands beside two of ours: from the paper's scheme (BFSP), and from
the minimiser.
"""

import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from spinlab.core import checks
from spinlab.core.progress import progress_bar
from spinlab.studies import paper_exhibits as cases
from spinlab.studies.paper_exhibits import Exhibit, Figure, Table, case, solve_case
from spinlab.studies.paper_figures import COMPARISON, FIGURES
from spinlab.studies.parallel import Job, run_jobs

TITLE = (
    "Computing ground states of spin-1 Bose-Einstein condensates by the normalized gradient flow"
)
AUTHORS = "Weizhu Bao and Fong Yin Lim"
JOURNAL = "SIAM Journal on Scientific Computing 30, 1925 (2008)"
CITATION = f"W. Bao and F. Y. Lim, {TITLE}, SIAM J. Sci. Comput. 30 (2008) 1925"
MAGNETIZATIONS = tuple(i / 10 for i in range(10))


@dataclass(frozen=True)
class Printed:
    """A table as the paper prints it, with a value for each of `MAGNETIZATIONS`."""

    case: str
    dt: float  # the time step at which the paper's scheme gives these values
    energy: tuple[float, ...]
    mu: tuple[float, ...]
    lam: tuple[float, ...]
    misprints: tuple[tuple[float, str], ...] = ()  # the row's M, and a sentence about it


def _in_units_of(unit: float, *values: float) -> tuple[float, ...]:
    """Values that the paper prints as multiples of a power of ten."""
    return tuple(float(f"{value * unit:.4g}") for value in values)


# fmt: off
PRINTED = {
    1: Printed(
        "Rb87 1D", 0.005, (36.1365,) * 10, (60.2139,) * 10,
        _in_units_of(1e-5, 0, 1.574, 1.621, 1.702, 1.827, 2.014, 2.218, 2.062, 2.081, 2.521),
    ),
    2: Printed(
        "Na23 1D", 0.005,
        (15.2485, 15.2514, 15.2599, 15.2743, 15.2945, 15.3209, 15.3537, 15.3933, 15.4405, 15.4962),
        (25.3857, 25.3847, 25.3815, 25.3762, 25.3682, 25.3572, 25.3423, 25.3220, 25.2939, 25.2527),
        (0, 0.0569, 0.1142, 0.1725, 0.2325, 0.2950, 0.3611, 0.4326, 0.5121, 0.6049),
    ),
    3: Printed(
        "Rb87 1D lattice", 0.005, (47.6944,) * 10, (73.0199,) * 10,
        _in_units_of(1e-4, 0, 0.711, 0.788, 0.859, 0.948, 1.072, 1.178, 1.164, 1.200, 1.477),
    ),
    4: Printed(
        "Na23 1D lattice", 0.002,
        (25.6480, 25.6509, 25.6597, 25.6753, 25.6983, 25.7291, 25.7676, 25.8144, 25.8696, 25.9340),
        (37.4489, 37.4476, 37.4400, 37.4248, 37.4025, 37.3775, 37.3492, 37.3167, 37.2305, 37.2305),
        (0, 0.0593, 0.1197, 0.1931, 0.2687, 0.3458, 0.4252, 0.5079, 0.6920, 0.6920),
        (
            (0.2, "* At M = 0.2 the printed μ and λ do not fit the other rows, as if Δt had been smaller."),
            (0.8, "* At M = 0.8 the printed μ and λ are a misprint: they repeat the row below."),
        ),
    ),
}
# fmt: on
_QUANTITIES = ("energy", "mu", "lam")


def _our_row(printed: Printed, magnetization: float) -> dict[str, float]:
    setup = case(printed.case, magnetization=magnetization)
    results = {"bfsp": solve_case(setup, "bfsp", dt=printed.dt), "exact": solve_case(setup)}
    return {f"{s}_{q}": getattr(result, q) for s, result in results.items() for q in _QUANTITIES}


def _table(printed: Printed, rows: list[Any]) -> Table:
    """The paper's values beside our rows, with its caption and notes. A row that is None is NaN."""
    columns = {"magnetization": list(MAGNETIZATIONS)}
    for quantity in _QUANTITIES:
        columns[f"printed_{quantity}"] = list(map(float, getattr(printed, quantity)))
        for name in (f"bfsp_{quantity}", f"exact_{quantity}"):
            columns[name] = [row[name] if row else math.nan for row in rows]
    errors = [abs(a - b) for a, b in zip(columns["bfsp_mu"], columns["exact_mu"], strict=True)]
    size = "" if any(map(math.isnan, errors)) else f", here up to {max(errors):.4f} in μ"
    notes = [
        "“Printed” is the paper's value. “Repeated” is ours by the paper's method, which goes "
        f"downhill in energy in steps of size Δt = {printed.dt}. That method leaves an error "
        f"proportional to Δt{size}. “Converged” is ours by a method without that error.",
        "We round the strengths of the forces between the atoms as the paper does, since its "
        "values come out only then.",
    ]
    if printed.case.startswith("Rb"):
        notes.append(
            "Rubidium's λ is exactly zero. The small printed values are what remains when the "
            "method is stopped early."
        )
    if printed.dt != 0.005:
        notes.append(
            f"The paper states Δt = 0.005, but this table comes out with Δt = {printed.dt}."
        )
    caption = (
        f"Each row is a ground state of 10,000 atoms of {cases.case_in_words(printed.case)}."
        f"{cases.lattice_note(printed.case)} E is the energy per atom. {cases.ENERGIES_NOTE}"
    )
    misprinted = [MAGNETIZATIONS.index(m) for m, _ in printed.misprints]
    return Table(
        caption=caption,
        columns=columns,
        marked={(row, name) for row in misprinted for name in ("printed_mu", "printed_lam")},
        notes=notes + [sentence for _, sentence in printed.misprints],
        lab=case(printed.case, method="bfsp", dt=printed.dt, start="recommended", mode="watch"),
    )


def _table_exhibit(printed: Printed) -> Exhibit:
    jobs: list[Job] = [partial(_our_row, printed, m) for m in MAGNETIZATIONS]
    title = f"Energies of {cases.case_in_words(printed.case)}"
    return Exhibit(title, jobs, partial(_table, printed), is_table=True)


EXHIBITS = {
    **{f"Figure {number}": figure for number, figure in FIGURES.items()},
    **{f"Table {number}": _table_exhibit(printed) for number, printed in PRINTED.items()},
    "Methods": COMPARISON,
}


def file_stem(name: str) -> str:
    """The name of an exhibit's files: "table-1" for "Table 1"."""
    return name.lower().replace(" ", "-")


def jobs_of(names: Iterable[str]) -> dict[Job, Job]:
    """The distinct jobs of these exhibits, each its own key."""
    return {job: job for name in names for job in EXHIBITS[name].jobs}


def preview(name: str, values: dict[Job, Any]) -> Figure | Table | None:
    """The exhibit so far: a table with NaN where ours are missing, or a figure once complete."""
    exhibit = EXHIBITS[name]
    is_ready = exhibit.is_table or exhibit.is_complete(values)
    return exhibit.assemble(list(map(values.get, exhibit.jobs))) if is_ready else None


def paper(*names: str, progress: bool | None = None) -> dict[str, Any]:
    """Compute tables and figures of Bao and Lim (2008).

    Parameters
    ----------
    *names : str
        Any of "Table 1" to "Table 4", "Figure 1" to "Figure 12", and "Methods", which compares
        the solvers. The default is all of them.
    progress : bool, optional
        Whether to show a progress bar. By default, one is shown in a terminal or a notebook.

    Returns
    -------
    dict
        The tables and figures by name. Each shows itself in a notebook, has its numbers in
        `columns`, in trap units, and has a `caption`.

    Examples
    --------
    >>> list(sl.paper("Figure 4"))
    ['Figure 4']
    """
    for name in names:
        if name not in EXHIBITS:
            raise checks.unknown("table or figure", name, EXHIBITS)
    jobs, values = jobs_of(names or EXHIBITS), {}
    with closing(run_jobs(jobs)) as results, progress_bar(progress) as show:
        for key, value in results:
            values[key] = value
            show(len(values) / len(jobs), f"{len(values)} of {len(jobs)} cases")
    return {name: preview(name, values) for name in names or EXHIBITS}
