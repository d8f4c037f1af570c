"""The lab's side panel: a few controls in the open, and the rest in folds."""

from collections.abc import Collection
from contextlib import suppress
from html import escape

from spinlab.core.grid import AXIS_NAMES
from spinlab.core.initial_guess import GaussianStart
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.model.species import REMARKS, SPECIES, Species, couplings_per_atom
from spinlab.parsing.potential_file import MAX_BYTES as TABLE_BYTES
from spinlab.solvers.interface import SolverSettings
from spinlab.ui.lab.parameter_controls import (
    controls_of,
    round_step,
    shown_scale,
    symbol_label,
    trap_slider,
)
from spinlab.ui.lab.starting_populations import populations_controls
from spinlab.ui.runtime.controls import (
    Control,
    Forms,
    button,
    note,
    segments,
    select,
    slider,
    textbox,
    toggle,
    upload,
)
from spinlab.ui.shell.frame_builder import scientific_text
from spinlab.ui.shell.model_changes import needing_free_magnetization
from spinlab.ui.shell.view import View

SPECIES_LABELS = {
    "Rb87": "⁸⁷Rb",
    "Na23": "²³Na",
    "Li7": "⁷Li",
    "Rb87 F=2": "⁸⁷Rb F=2",
    "Na23 F=2": "²³Na F=2",
}
# The form of lab.html that holds each parameter, in this order. Any other goes to "fields".
_FORMS = {
    "physics": ("species", "atoms", "magnetization", "field", "lattice_depth", "dim", "rotation"),
    "spin": ("couplings",),
    "trap": ("trap", "reduction", "lattice_period"),
    "potential": ("formula", "potential_file"),
    "grid": ("half_width", "intervals"),
}
_NEVER_FEATURED = (
    "trap",
    "reduction",
    "lattice_period",
    "potential_file",
    "half_width",
    "intervals",
)
_METHOD_LABELS = {
    "implicit": "Implicit, with a growing step",
    "cngf": "CNGF, the continuous flow",
    "flow": "BFSP without its Δt bias",
    "bfsp": "BFSP, the paper's scheme",
    "besp": "BESP, backward Euler",
    "befd": "BEFD, finite differences",
}
_START_LABELS = {
    "smooth": "A smooth peak",
    "gaussian": "Gaussians with κ",
    "equal": "Equal Gaussians",
    "recommended": "Thomas-Fermi",
}
_SPECIES_FIELDS = {
    "mass": "Mass (kg)",
    "a0": "a<sub>0</sub> (nm)",
    "a2": "a<sub>2</sub> (nm)",
    "a4": "a<sub>4</sub> (nm)",
    "zeeman": "q/hB² (Hz/G²)",
}


def species_label(model: Condensate) -> str:
    name = Setup.of(model).atom.name
    return name if isinstance(model.species, Species) else SPECIES_LABELS.get(name, name)


def species_controls(model: Condensate) -> list[Control]:
    """A row of buttons for each spin, and what should be known of the chosen species."""
    chosen = "own" if isinstance(model.species, Species) else model.species
    rows = [
        segments(
            "species",
            f"Spin {spin}",
            chosen,
            {k: SPECIES_LABELS.get(k, k) for k, atom in SPECIES.items() if atom.spin == spin},
            sends=spin,
            title=" ".join(text for k, text in REMARKS.items() if SPECIES[k].spin == spin),
        )
        for spin in (1, 2)
    ]
    remark = REMARKS.get(chosen, "")
    if chosen == "own":
        remark = f"This is your own species, {species_label(model)}."
    if model.couplings:
        remark = "The forces between atoms are set by hand. Click a species to get its own back."
    return [*rows, note("remark", escape(remark))] if remark else rows


def dimension_control(model: Condensate) -> Control:
    return segments("dim", "Dimension", model.dim, {"1": "1D", "2": "2D", "3": "3D"})


def _minus(value: float) -> str:
    return (f"{value:.4g}" if 1e-3 <= abs(value) < 1e4 else scientific_text(value)).replace(
        "-", "−"
    )


def _betas(model: Condensate) -> tuple[float, ...]:
    """β_n, β_s and β_a, or nothing if there is no 3D cloud to match them to, as the status says."""
    try:
        return Setup.of(model).betas
    except ValueError:
        return ()


def _coupling_sliders(model: Condensate) -> list[Control]:
    """Sliders for β_s and β_a. Their range ignores their value, so that it is still in a drag."""
    setup, betas = Setup.of(model), _betas(model)
    if not betas:
        return []
    own = [abs(c) * setup.atoms for c in couplings_per_atom(setup.atom, setup.trap, setup.dim)]
    helps = {
        "s": ("Spin coupling", "Below 0 the spins line up; above 0 they cancel."),
        "a": ("Pairing", "Below 0 the spins cancel in pairs; above 0 they avoid pairing."),
    }
    controls = []
    for i, (key, (name, help_line)) in enumerate(list(helps.items())[: model.spin], start=1):
        step = round_step(max(0.04 * i**2 * abs(betas[0]), 1.3 * own[i], 1e-9) / 100)
        value = float(f"{betas[i]:.4g}")
        label = f"{name} <i>β<sub>{key}</sub></i>"
        controls.append(
            slider(f"beta_{key}", label, value, -100 * step, 100 * step, step, help=help_line)
        )
    return controls


def _own_species(model: Condensate) -> list[Control]:
    """The couplings in words, and the boxes of the visitor's own species or its button."""
    betas = dict(zip("nsa"[: model.spin + 1], _betas(model), strict=False))
    values = ", ".join(f"β<sub>{k}</sub>&nbsp;=&nbsp;{_minus(v)}" for k, v in betas.items())
    values = values and f"The forces between atoms have the strengths {values}."
    if not isinstance(model.species, Species):
        return [note("couplings", values), button("species", "Make my own species", sends="own")]
    boxes = [
        textbox(key, label, getattr(model.species, key), compact=True)
        for key, label in _SPECIES_FIELDS.items()
        if getattr(model.species, key) is not None
    ]
    return [note("couplings", values), *boxes]


def _table(model: Condensate) -> list[Control]:
    help_line = "In 1D, give a file with the columns x and V. In 2D and 3D, give an .npy, .npz or .mat array."
    controls = [upload("table", "Upload a table", TABLE_BYTES, help=help_line)]
    if name := Setup.of(model).as_dict()["potential_file"]:
        controls += [
            note("table_name", f"The table <b>{escape(name)}</b> is in use."),
            button("remove_table", "Remove the table"),
        ]
    return controls


def _help_now(model: Condensate, name: str, lab_units: bool) -> str | None:
    """What a control says in this set-up, in place of its usual help."""
    setup = Setup.of(model)
    if name == "magnetization" and model.magnetization is None:
        if cause := needing_free_magnetization(setup.values):
            return f"The atoms choose M themselves, because the {cause.lower()} lets it change."
        return "The atoms choose M themselves. Move the slider to fix it."
    if name == "field" and model.field:
        scale = shown_scale(setup, TABLE["q"], lab_units)
        cause = "With the Zeeman shift, this field" if model.q else "This field"
        q = f"q = {_minus(setup.total_q * scale.factor)} {scale.unit}"
        return f"{cause} gives atoms in m = ±1 an extra energy of {q}."
    if name == "field" and setup.atom.zeeman < 0:
        return "A field moves atoms into the outermost states, m = +2 and m = −2."
    if name == "trap" and model.dim < 3:
        dropped = " and ".join(AXIS_NAMES[model.dim :])
        return f"The lowest frequency, ω, sets the trap units. Motion along {dropped} is left out."
    return None


def _controls(model: Condensate, name: str, lab_units: bool) -> list[Control]:
    if name == "dim":
        return [dimension_control(model)]
    special = {
        "species": species_controls,
        "couplings": _coupling_sliders,
        "potential_file": _table,
    }
    if name in special:
        return special[name](model)
    has_no_effect = {
        "rotation": model.dim == 1 and not model.rotation,
        "reduction": model.dim == 3,
        "lattice_period": not model.lattice_depth,
        "field": not (Setup.of(model).atom.zeeman or model.field),
    }
    if has_no_effect.get(name):
        return []
    controls = controls_of(model, TABLE[name], lab_units)
    with suppress(ValueError):  # a unit that has no meaning in this set-up, as the status says
        if (help_line := _help_now(model, name, lab_units)) is not None:
            controls[-1]["help"] = help_line
    return controls


def in_use(model: Condensate) -> list[str]:
    """The parameters in the folds that differ from their defaults, and so belong in the open."""
    folded = (name for name in TABLE if name not in (*_FORMS["physics"], *_NEVER_FEATURED))
    return [name for name in folded if getattr(model, name) != TABLE[name].default]


def _real_time_sliders(rabi: Control, view: View) -> list[Control]:
    """The drive, which is the transverse field's control under another name, and the damping."""
    drive = {
        "label": symbol_label("Drive", "rabi"),
        "help": "A radio wave turns every spin at this rate.",
    }
    help_line = "Friction with warmer atoms takes energy out."
    label = symbol_label("Damping", "damping")
    return [rabi | drive, slider("damping", label, view.damping, 0, 0.3, 0.005, help=help_line)]


def side_forms(model: Condensate, view: View, featured: Collection[str] = ()) -> Forms:
    """The panel's controls, by their form in lab.html. `featured` ones leave their folds."""
    placed = {name: form for form, names in _FORMS.items() for name in names}
    forms: Forms = {form: [] for form in (*_FORMS, "fields")}
    in_real_time = view.mode == "real-time" and not view.replay
    for name in placed | TABLE:
        form = "physics" if name in featured else placed.get(name, "fields")
        controls = _controls(model, name, view.units == "um")
        if name == "rabi" and (in_real_time or form == "physics"):  # its parts stay in the fold
            forms["fields"] += [note("rabi_parts", "<b>Transverse field</b>"), *controls[1:]]
            controls, drive = [] if in_real_time else controls[:1], controls[0]
        if name == "magnetization" and in_real_time:  # chosen populations set M themselves
            start = populations_controls(view.populations, model.spin)
            controls = start if view.populations else start + controls
        forms[form] += controls
    # The open part has one slider for the trap and one for the lattice; their axes go in the fold.
    lattice = [c for c in forms["physics"] if c["key"].startswith("lattice_depth")]
    at = forms["physics"].index(lattice[0])
    forms["physics"][at : at + len(lattice)] = [trap_slider(model), lattice[0]]
    if in_real_time:
        forms["physics"][at:at] = _real_time_sliders(drive, view)
    if lattice[1:]:
        forms["trap"] += [note("lattice_axes", "<b>Depth of the lattice</b>"), *lattice[1:]]
    forms["spin"] += _own_species(model)
    forms["fields"].insert(0, toggle("free", "Let the atoms choose M", model.magnetization is None))
    return forms


def solver_controls(view: View, settings: SolverSettings) -> list[Control]:
    """The number of starting guesses for a search, or the method, step and start of a flow."""
    if settings.dt is None:
        help_line = (
            "The search tries this many starting guesses, unless a theorem says which one is right."
        )
        hint = "chosen for you"
        return [
            textbox(
                "starts", "Guesses", view.starts, placeholder=hint, compact=True, help=help_line
            )
        ]
    if settings.method == "implicit":
        label, help_line = "First time step Δ<i>t</i>", "The flow chooses its later steps itself."
    else:
        label = "Imaginary time step Δ<i>t</i>"
        help_line = "Too long a step can make a flow oscillate."
    step = slider("dt", label, settings.dt, 1e-4, 1, 0.1, log=True, unit="1/ω", help=help_line)
    share = slider(
        "kappa",
        "Share in m = 0, <i>κ</i>",
        view.kappa or GaussianStart.kappa,
        0.01,
        0.99,
        0.01,
        help="The flow starts with this share of the atoms in m = 0, as far as M leaves room.",
    )
    controls = [
        select("method", "Method", view.method, _METHOD_LABELS),
        step,
        select("start", "Start", view.start_name, _START_LABELS),
    ]
    if view.start_name == "gaussian":
        controls.append(share)
    return [*controls, toggle("nudge", "Make the start slightly lopsided", view.nudge)]
