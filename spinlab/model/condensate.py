"""`Condensate`, the public model: the table of parameters as a `param` object.

It checks values as they are set and publishes the steps of a solve. `Setup` does its physics.
"""

import inspect
import numbers
import os
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import param

from spinlab.core.messages import emit_warnings
from spinlab.core.problem import Problem
from spinlab.core.result import Result
from spinlab.core.units import Units
from spinlab.model.description import Description
from spinlab.model.parameters import TABLE, Parameter, checked
from spinlab.model.setup import Setup
from spinlab.model.species import atom_of
from spinlab.parsing.units import KINDS
from spinlab.solvers.driver import run_to_end, solver_steps
from spinlab.solvers.methods import settings_for
from spinlab.solvers.step import Step

if TYPE_CHECKING:
    from spinlab.dynamics.trajectory import Trajectory


class _WithinBounds:
    """Lets a value that is no single number pass as one in a `param.Number`.

    Widgets need a `param.Number` for a slider, but such a parameter may also hold "20 Hz" or a
    tuple. `param` takes any class registered as a number, and compares it with the bounds. These
    values always pass, since the table has checked them.
    """

    def __le__(self, bound: Any) -> Any:
        return isinstance(bound, numbers.Real) or super().__le__(bound)  # type: ignore[misc]

    def __ge__(self, bound: Any) -> Any:
        return isinstance(bound, numbers.Real) or super().__ge__(bound)  # type: ignore[misc]


class _Axes(_WithinBounds, tuple[Any, ...]):
    """One value for each axis, where a single number is usual."""


class _Text(_WithinBounds, str):
    """A number with its unit."""


numbers.Number.register(_WithinBounds)


def as_param_value(name: str, value: Any) -> Any:
    """A checked value, as an equal one that its `param` type accepts."""
    if not isinstance(ParamDeclarations.param[name], param.Number):
        return value
    if isinstance(value, str):
        return _Text(value)
    return _Axes(value) if isinstance(value, tuple) else value


def _docstring_entry(row: Parameter) -> str:
    """The row as an entry of a docstring's Parameters, in NumPy's style."""
    text = row.help
    if row.kind:
        text += f" A bare number is in {row.unit}; text may have the unit {KINDS[row.kind].usual}."
    text = textwrap.fill(text, 96, initial_indent="    ", subsequent_indent="    ")
    return f"{row.name} : default {row.default!r}\n{text}"


def _declaration(row: Parameter) -> param.Parameter:
    """The `param` declaration of a row of the table."""
    doc = f"{row.help} A bare number is in {row.unit}." if row.unit else row.help
    about: dict[str, Any] = {"default": row.default, "doc": doc, "label": row.label}
    if row.bounds:
        about["bounds"] = row.bounds
    if row.name == "dim":
        return param.Integer(**about)
    if row.name == "formula":
        return param.String(allow_None=True, **about)
    if row.slider is None or row.shape in ("tuple", "formulas"):
        return param.Parameter(**about)
    low, high, step, log = row.slider
    about |= {"softbounds": (low, high), "step": None if log else step}
    return param.Number(allow_None=row.name == "magnetization", **about)


ParamDeclarations: Any = type(
    "Declared", (param.Parameterized,), {name: _declaration(row) for name, row in TABLE.items()}
)


class Condensate(ParamDeclarations):
    """A trapped spinor condensate, described as in a laboratory.

    The trap is in Hz, the field in gauss, and other bare numbers in trap units: ħω, 1/ω and
    a = √(ħ/mω), for the trap's lowest frequency ω. A value may also be a Pint or astropy quantity,
    or text with a unit, such as q="-20 Hz", which it keeps when the trap changes. Each parameter is
    also an attribute. A bad value is refused when it is set, and the old one stays.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    step : Step or Moment
        The latest step of a running solve, or sample of a run. Watch it with `bec.param.watch`.
    result : Result
        The outcome of the latest solve.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23 F=2", atoms=10_000, magnetization=0.5)
    >>> bec.solve().phase
    'nematic'
    """

    step = param.Parameter(None, precedence=-1, doc="The latest step of the running solve.")
    result = param.Parameter(None, precedence=-1, doc="The Result of the latest solve.")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**({"name": parameters.pop("name")} if "name" in parameters else {}))
        for name in parameters.keys() - TABLE:
            checked(name, None)
        for name in filter(parameters.__contains__, TABLE):  # the species first, which bounds M
            setattr(self, name, parameters[name])

    def __setattr__(self, name: str, value: Any) -> None:
        # A misspelt parameter would otherwise become a new attribute, and be silently ignored.
        if name in TABLE or not (name.startswith("_") or hasattr(type(self), name)):
            value = as_param_value(name, checked(name, value, self.spin))
        if name == "species" and (spin := atom_of(value).spin) != self.spin:
            bounds = TABLE["magnetization"].for_spin(spin).bounds
            self.param["magnetization"].bounds = self.param["magnetization"].softbounds = bounds
        if name in TABLE:
            self.__dict__.pop("_setup", None)  # kept there by `Setup.of`
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles hold the values and the result. Watchers are no part of the state."""
        return _rebuild, (type(self), self.param.values() | {"step": None})

    def __repr__(self) -> str:
        changed = (
            f"{name}={value!r}"
            for name, value in Setup.of(self).values.items()
            if name in ("species", "atoms", "magnetization") or value != self.param[name].default
        )
        return f"Condensate({', '.join(changed)})"

    __str__ = __repr__

    def copy(self, **changes: Any) -> "Condensate":
        """An independent Condensate with the same parameters, but for the `changes`.

        Examples
        --------
        >>> sl.Condensate(atoms=500).copy(q="2 Hz")
        Condensate(species='Rb87', atoms=500, magnetization=0.0, q='2 Hz')
        """
        return Condensate(**(Setup.of(self).values | changes))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the parameters as a set-up, which `spinlab.load` and the command line read.

        Parameters
        ----------
        path : str or path
            A name that ends in .toml. An existing set-up without steps is replaced.
        overwrite : bool, default False
            Whether to replace a file of another kind.
        """
        from spinlab.files.setups import save_setup

        save_setup(Description(Setup.of(self).values), path, overwrite)

    @property
    def spin(self) -> int:
        """The spin F of the species: 1 or 2."""
        return atom_of(self.species).spin

    @property
    def units(self) -> Units:
        """The `Units` that convert trap units to metres, seconds and joules."""
        return Setup.of(self).units

    @property
    def beta_n(self) -> float:
        """The coupling β_n of the density, in trap units, for all N atoms and the kept axes."""
        return Setup.of(self).betas[0]

    @property
    def beta_s(self) -> float:
        """The coupling β_s of the spin, like `beta_n`. It is negative for a ferromagnet."""
        return Setup.of(self).betas[1]

    @property
    def beta_a(self) -> float:
        """The coupling β_a of singlet pairs, like `beta_n`. It is 0 for spin 1."""
        return Setup.of(self).betas[2]

    @property
    def total_q(self) -> float:
        """`q` plus the field's shift, in trap units."""
        return Setup.of(self).total_q

    def problem(self) -> Problem:
        """The dimensionless Problem, on a box and grid that are chosen unless given."""
        return Setup.of(self).problem()

    def iterate(
        self,
        method: str = "auto",
        *,
        tol: float | None = None,
        max_steps: int | None = None,
        dt: float | None = None,
        initial: Any = None,
        starts: int | None = None,
    ) -> Iterator[Step]:
        """Solve step by step; see `spinlab.iterate`. The arguments are those of `solve`.

        Yields
        ------
        Step
            The start, and then each iterate as it is asked for. Each is also published as `step`.
        """
        run = Setup.of(self).run(settings_for(method, tol, max_steps, dt, starts))
        return self._publish_each(solver_steps(run, initial))

    def solve(
        self,
        method: str = "auto",
        *,
        tol: float | None = None,
        max_steps: int | None = None,
        dt: float | None = None,
        initial: Any = None,
        starts: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Find the ground state; `spinlab.solve` describes the methods and their defaults.

        Parameters
        ----------
        method : str, default "auto"
            The minimiser, or one of the flows "implicit", "flow", "bfsp", "besp", "befd" and "cngf".
        tol : float, optional
            The bound on the residual in ħω, or for some flows on the change in a step.
        max_steps : int, optional
            Give up after this many steps.
        dt : float, optional
            A flow's step in imaginary time, in 1/ω.
        initial : Result, array or str, optional
            The initial guess. By default the method makes its own.
        starts : int, optional
            How many initial guesses "auto" must try.
        progress : bool, optional
            Whether to show a progress bar; by default, in a terminal or a notebook.

        Returns
        -------
        Result
            It is also kept as `result`. Its warnings are raised as `SpinlabWarning`.
        """
        steps = self.iterate(
            method, tol=tol, max_steps=max_steps, dt=dt, initial=initial, starts=starts
        )
        result = self.result = run_to_end(steps, progress)
        emit_warnings(result.warnings)
        return result

    def evolve(self, duration: float | str, **arguments: Any) -> "Trajectory":
        """Solve, then move the cloud in real time. The model's parameters stay as they are.

        Parameters
        ----------
        duration : float or str
            In 1/ω, or with a unit: "10 ms".
        start : Result or Trajectory, optional
            An earlier state to go on from, under the model's values and this call's changes.
        initial : array, optional
            A field on the grid of `problem()`, in place of the ground state.
        extra : str, optional
            A formula that is added to the potential. It may use t.
        damping : float, default 0
            The rate γ at which the cloud relaxes; 0.01 to 0.05 is usual.
        loss : float, str or tuple, default 0
            Γ or (Γ, K₂, K₃), in trap units or as ("0.5 /s", "1e-13 cm^3/s", "6e-30 cm^6/s").
        **arguments
            Parameters that change at t = 0, with the model's names and units, each a value or a
            function of t; a `trap` of 0 releases an axis. Also the options of `spinlab.evolve`.

        Returns
        -------
        Trajectory
            Its box and grid grow as the motion needs, unless they are given. Each sample is also
            published as `step`.

        Examples
        --------
        >>> run = sl.Condensate(species="Na23").evolve("10 ms", field="300 mG", noise=1e-3)
        """
        from spinlab.dynamics.evolve import evolve_condensate

        run = evolve_condensate(self, duration, **arguments)
        emit_warnings(run.warnings)
        return run

    def _publish_each(self, steps: Iterator[Step]) -> Iterator[Step]:
        for step in steps:
            self.step = step
            yield step


Condensate.__doc__ = inspect.cleandoc(Condensate.__doc__ or "").replace(
    "{parameters}", "\n".join(map(_docstring_entry, TABLE.values()))
)


def _rebuild(kind: type[Condensate], values: dict[str, Any]) -> Condensate:
    """Rebuild a copied or unpickled Condensate, which may be of a subclass."""
    model = kind.__new__(kind)
    ParamDeclarations.__init__(model, name=values["name"])
    for name in dict.fromkeys([*TABLE, *values]):
        if name != "name":
            setattr(model, name, values[name] if name in values else TABLE[name].default)
    return model
