"""Tables 1 to 4 of Bao and Lim: the printed figures beside the paper's scheme and the minimiser."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from spinlab.studies.exhibits import Exhibit, Table, case, solved

MAGNETIZATIONS = tuple(i / 10 for i in range(10))


@dataclass(frozen=True)
class Printed:
    case: str
    dt: float
    energy: tuple[float, ...]
    mu: tuple[float, ...]
    lam: tuple[float, ...]
    misprints: tuple[tuple[float, str], ...] = ()


def _scaled(unit: float, *values: float) -> tuple[float, ...]:
    return tuple(float(f"{value * unit:.4g}") for value in values)


# fmt: off
PRINTED = {
    1: Printed(
        "Rb87 1D", 0.005, (36.1365,) * 10, (60.2139,) * 10,
        _scaled(1e-5, 0, 1.574, 1.621, 1.702, 1.827, 2.014, 2.218, 2.062, 2.081, 2.521),
    ),
    2: Printed(
        "Na23 1D", 0.005,
        (15.2485, 15.2514, 15.2599, 15.2743, 15.2945, 15.3209, 15.3537, 15.3933, 15.4405, 15.4962),
        (25.3857, 25.3847, 25.3815, 25.3762, 25.3682, 25.3572, 25.3423, 25.3220, 25.2939, 25.2527),
        (0, 0.0569, 0.1142, 0.1725, 0.2325, 0.2950, 0.3611, 0.4326, 0.5121, 0.6049),
    ),
    3: Printed(
        "Rb87 1D lattice", 0.005, (47.6944,) * 10, (73.0199,) * 10,
        _scaled(1e-4, 0, 0.711, 0.788, 0.859, 0.948, 1.072, 1.178, 1.164, 1.200, 1.477),
    ),
    4: Printed(
        "Na23 1D lattice", 0.002,
        (25.6480, 25.6509, 25.6597, 25.6753, 25.6983, 25.7291, 25.7676, 25.8144, 25.8696, 25.9340),
        (37.4489, 37.4476, 37.4400, 37.4248, 37.4025, 37.3775, 37.3492, 37.3167, 37.2305, 37.2305),
        (0, 0.0593, 0.1197, 0.1931, 0.2687, 0.3458, 0.4252, 0.5079, 0.6920, 0.6920),
        (
            (0.2, "At M = 0.2 the printed μ and λ are off the rest of the table, as if from a smaller Δt."),
            (0.8, "At M = 0.8 the printed μ and λ are a misprint: they repeat the row below."),
        ),
    ),
}
# fmt: on
_QUANTITIES = ("energy", "mu", "lam")


def _row(printed: Printed, magnetization: float) -> dict[str, float]:
    setup = case(printed.case, magnetization=magnetization)
    results = {"bfsp": solved(setup, "bfsp", dt=printed.dt), "exact": solved(setup)}
    index = MAGNETIZATIONS.index(magnetization)
    row = {"magnetization": magnetization}
    for name in _QUANTITIES:
        row[f"printed_{name}"] = float(getattr(printed, name)[index])
        row |= {f"{source}_{name}": getattr(result, name) for source, result in results.items()}
    return row


def _assemble(number: int, rows: list[Any]) -> Table:
    printed = PRINTED[number]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    bias = max(abs(row["bfsp_mu"] - row["exact_mu"]) for row in rows)
    notes = [
        f"The paper's scheme at Δt = {printed.dt} stops short of the true minimiser by a bias of "
        f"order Δt, here up to {bias:.4f} in μ; the printed values carry it too."
    ]
    if printed.case.startswith("Rb"):
        notes.append("Rubidium's λ is exactly zero; the printed values are left by stopping early.")
    if printed.dt != 0.005:
        notes.append(f"This table comes out at Δt = {printed.dt}, not at the 0.005 of the text.")
    return Table(
        caption=f"E, μ and λ against M for {printed.case}, N = 10⁴, with the paper's rounded couplings.",
        columns=columns,
        marked={
            (MAGNETIZATIONS.index(m), f"printed_{q}")
            for m, _ in printed.misprints
            for q in ("mu", "lam")
        },
        notes=notes + [sentence for _, sentence in printed.misprints],
        lab=case(printed.case, method="bfsp", dt=printed.dt, start="recommended", mode="watch"),
    )


TABLES = [
    Exhibit(
        f"Table {number}",
        f"{printed.case}: E, μ, λ",
        [partial(_row, printed, m) for m in MAGNETIZATIONS],
        partial(_assemble, number),
    )
    for number, printed in PRINTED.items()
]
