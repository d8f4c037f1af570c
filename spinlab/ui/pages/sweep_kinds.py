"""The sweeps that the Sweep page offers: the plan of each, and the text that explains its plots."""

import math
from typing import Any

import xarray as xr

from spinlab.model.condensate import Condensate
from spinlab.model.parameter_parsing import parse_values
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.plots.tables.sweep_plots import name_of
from spinlab.solvers.methods import settings_for
from spinlab.studies.axes import swept_axis
from spinlab.studies.sweeps import SPIN_2_AXES, SPIN_2_CLOUD, Sweep
from spinlab.ui.lab.solve_source import ROTATING_TOL
from spinlab.ui.runtime.limits import SWEEP_POINTS
from spinlab.ui.shell.model_changes import needing_free_magnetization
from spinlab.ui.shell.view import SWEPT, View

KINDS = {
    "diagram": "Magnetic phases in M and q",
    "stenger": "Magnetic phases in p and q",
    "spin2": "Magnetic phases of spin 2",
} | {name: f"Vary the {name_of(name)}" for name in SWEPT}
# The keys, in a link, of the values along the first and the second axis.
BOXES = ("sweep_values", "sweep_q")
# The default values of the parameters for which the slider's whole range would be a poor sweep.
_DEFAULT_VALUES = {
    "atoms": "1e2 3e2 1e3 3e3 1e4 3e4 1e5 3e5 1e6",
    "q": "-0.5:1:31",
    "field": "0:0.5:26",
    "lattice_depth": "0:100:21",
    "lattice_period": "1:8:29",
    "rotation": "0:0.7:36",
    "spin_orbit": "0:2:21",
    "rabi": "0:4:21",
    "raman": "0:3:21",
}


def _default_values(model: Condensate, name: str) -> str:
    """The values over which a parameter is swept until the visitor types others."""
    slider = TABLE[name].for_spin(model.spin).slider
    assert slider is not None
    return _DEFAULT_VALUES.get(name, f"{slider.low:g}:{slider.high:g}:41")


def axis_texts(model: Condensate, view: View) -> dict[str, str]:
    """The values of each swept parameter as text, in the order of BOXES."""
    if view.sweep == "spin2":
        return {}
    if view.sweep == "stenger":
        return {"p": view.sweep_values or "-1.5:1.5:25", "q": view.sweep_q or "-0.5:1.5:21"}
    if view.sweep != "diagram":
        return {view.sweep: view.sweep_values or _default_values(model, view.sweep)}
    # An antiferromagnet's transition lies at a much smaller q than a ferromagnet's.
    usual_q = "-0.1:0.4:21" if model.beta_s > 0 else "-0.5:1.5:21"
    if model.spin == 2:
        usual_q = "-0.3:0.3:13"
    return {
        "magnetization": view.sweep_values or f"0:{model.spin}:21",
        "q": view.sweep_q or usual_q,
    }


def base_of(model: Condensate, view: View) -> Condensate:
    """The model that the sweep varies.

    M is set free if the sweep is over p, which does nothing at a fixed M, or over a term that does
    not conserve M.
    """
    swept = {view.sweep: TABLE[view.sweep].checked_numbers(1)} if view.sweep in SWEPT else {}
    free = view.sweep in ("stenger", "p") or needing_free_magnetization(swept)
    return model.copy(magnetization=None) if free else model


def _sorted_values(model: Condensate, name: str, text: str) -> list[Any]:
    """The values in a text, in rising order. They keep their unit if all have the same one."""
    values = parse_values(name, text.split(), SWEEP_POINTS, model.spin)
    if swept_axis(name, values).labels.dtype == object:
        values = [Setup.of(model).bare(name, value) for value in values]
    if (labels := swept_axis(name, values).labels).dtype == object:
        raise ValueError("The app sweeps numbers, such as 0:1:11.")
    return [value for _, value in sorted(dict(zip(labels, values, strict=True)).items())]


def plan(model: Condensate, view: View, most_points: int | None) -> Sweep:
    """The sweep that the view asks for. A ValueError tells the visitor why it cannot be run."""
    if view.sweep == "spin2":
        return Sweep(SPIN_2_CLOUD, SPIN_2_AXES, settings_for("auto", None, None, None))
    axes = {
        name: _sorted_values(model, name, text) for name, text in axis_texts(model, view).items()
    }
    if (size := math.prod(map(len, axes.values()))) > SWEEP_POINTS:
        raise ValueError(
            f"This sweep has {size:,} points, and the app allows {SWEEP_POINTS:,} (50 × 50). "
            "Use fewer, or run spinlab on your own computer."
        )
    if min(map(len, axes.values())) < 2:
        raise ValueError("A sweep needs at least two different values, such as 0:1:11.")
    if "lattice_period" in axes and not model.lattice_depth:
        raise ValueError("There is no lattice. Give it a depth in the lab first.")
    if "raman" in axes and not model.rabi:
        raise ValueError(
            "There is no transverse field to wind. Give it a strength in the lab first."
        )
    if "rotation" in axes and model.dim == 1:
        raise ValueError("A cloud in 1D has no plane to turn in. Choose 2D or 3D.")
    if "magnetization" in axes and (cause := needing_free_magnetization(Setup.of(model).values)):
        raise ValueError(f"{cause} does not conserve M. Set it to 0 in the lab first.")
    tol = ROTATING_TOL if model.rotation or "rotation" in axes else None
    return Sweep(base_of(model, view), axes, settings_for("auto", tol, None, None), most_points)


def opened_point(model: Condensate, view: View, point: dict[str, Any]) -> dict[str, Any]:
    """The model's values that show one point of the sweep in the lab."""
    if view.sweep != "spin2":
        return Setup.of(base_of(model, view)).values | point
    betas = (SPIN_2_CLOUD.beta_n, point["beta_s"], point["beta_a"])
    couplings = tuple(beta / 1000 for beta in betas)
    return {"species": "Na23 F=2", "atoms": 1000, "magnetization": 0.0, "couplings": couplings}


_SWEEP = (
    "A sweep finds the cloud's ground state, which is its state of least energy, for many settings "
    "in turn. Each atom has a spin, whose value along the magnetic field is called m."
)
_MAP = "Each colour is one arrangement of the spins, called a magnetic phase."
_CURVES = (
    "E is the energy per atom. Adding one atom with spin m costs the energy μ + mλ, and μ and λ "
    "are called chemical potentials."
)
_UNIT = "The unit ħω is the gap between the energy levels of one atom in the trap."
_FREE = "The atoms are free to choose their average m, the magnetization M."
# What the axes mean. A parameter that is not listed is explained by its help in the table.
_AXES = {
    "magnetization": "The magnetization M is the average of m.",
    "q": "The Zeeman shift q is the field's effect on the energy: it adds qm² for each atom.",
    "p": f"The field also adds the energy −pm, which favours spins that point along it. {_FREE}",
    "atoms": "The more atoms there are, the harder they push each other apart.",
    "field": "The field B, in gauss, shifts each atom's energy in proportion to B²m².",
    "lattice_depth": "The lattice is a row of wells made by light, and we vary their depth.",
    "lattice_period": "The lattice is a row of wells made by light, and we vary their spacing.",
    "gradient": "A field gradient is a field that changes along x, and pulls opposite spins apart.",
    "rotation": "The trap turns at the rate Ω, and the angular momentum says how much the cloud does.",
    "spin_orbit": f"Spin-orbit coupling ties an atom's spin to its direction of motion. {_FREE}",
    "rabi": f"A field across the main one turns atoms from one m to the next. {_FREE}",
    "raman": "Two lasers turn atoms from one m to the next, and give each a kick of momentum ħK.",
}
_SPIN_TWO = (
    "With spin 2, two numbers say how the spins act on each other: βₛ is the cost of lining up, "
    "and βₐ is the cost of forming pairs whose spins cancel."
)
SPIN_TWO_NOTE = (
    "Each cell is a one-dimensional cloud with no magnetic field, an average m of zero, and a "
    "repulsion of βₙ&nbsp;=&nbsp;100 between its atoms. The dashed lines are the borders that theory "
    "gives for a gas of even density. The rings mark real atoms."
)


def introduction(kind: str, axes: tuple[str, ...]) -> str:
    """What a sweep of this kind shows, and what each symbol on its axes means."""
    if kind == "spin2":
        return f"{_SWEEP} {_SPIN_TWO} {_MAP}"
    ordered = sorted(axes, key=lambda name: name == "p")  # the sentence on p builds on that on q
    meanings = " ".join(_AXES.get(name, TABLE[name].help) for name in ordered)
    return f"{_SWEEP} {meanings} {_MAP if len(axes) == 2 else _CURVES} {_UNIT}"


def theory_legend(table: xr.Dataset) -> str:
    """What the single-mode theory adds to the plots of this table."""
    if table["past_critical"].isnull().all() and table["single_mode"].isnull().all():
        return "<small>The single-mode theory makes no prediction for this sweep.</small>"
    bands = "The pale bands are the theory's predictions. " if table["energy"].ndim == 1 else ""
    dashed = (
        "A dashed line marks the critical q, where the theory predicts that the spins rearrange."
    )
    return f"<small>{bands}{dashed}</small>"
