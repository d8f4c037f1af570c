"""The reference: a page for each public name, which Sphinx's autodoc fills from its docstring.

It is also the Sphinx extension that lets a docstring be written as plain text.
"""

import inspect
import re
from typing import Any

import spinlab as sl

# A public name that is in no group is listed under _OTHERS.
_GROUPS = {
    "The cloud": "Condensate Species Problem Grid",
    "Potentials": "Harmonic Lattice Formula Potential",
    "Ground states": "solve iterate Result GaussianStart EqualStart RecommendedStart NudgedStart",
    "Real time": "evolve propagate Trajectory concatenate single_mode time_of_flight",
    "Experiments": "Experiment Scan classic measure plot_experiment",
    "Excitations": "excitations Modes",
    "Sweeps and checks": "sweep plot_sweep spin2_diagram convergence paper SpinlabWarning",
    "Files": "load write_csv write_html to_pygpe from_pygpe",
    "In a notebook": "Dashboard SliceViewer",
}
_OTHERS = "Other names"
_INTRODUCTION = """Reference
=========

These are all the public names. The examples assume ``import spinlab as sl``, and ``help(sl.solve)``
shows the same text in Python.

.. currentmodule:: spinlab
"""


def _page_of(name: str) -> str:
    """A class and a function may differ only in case, which many file systems do not tell apart."""
    return f"{name}-class" if inspect.isclass(getattr(sl, name)) else name


def _group(title: str, names: list[str]) -> str:
    listed = "".join(f"   {name}\n" for name in names)
    return f"{title}\n{'-' * len(title)}\n\n.. autosummary::\n   :nosignatures:\n\n{listed}"


def pages() -> dict[str, str]:
    """The reStructuredText of each page, by its path."""
    public = [name for name in sl.__all__ if name != "__version__"]
    groups = {title: [n for n in names.split() if n in public] for title, names in _GROUPS.items()}
    groups[_OTHERS] = [name for name in public if name not in " ".join(_GROUPS.values()).split()]
    contents = "".join(f"   {_page_of(name)}\n" for name in sorted(public, key=str.lower))
    index = [
        _INTRODUCTION,
        *(_group(title, names) for title, names in groups.items() if names),
        f".. toctree::\n   :hidden:\n\n{contents}",
    ]
    texts = {"index": "\n".join(index)}
    for name in public:
        kind = "class" if inspect.isclass(getattr(sl, name)) else "function"
        texts[_page_of(name)] = f"{name}\n{'=' * len(name)}\n\n.. auto{kind}:: spinlab.{name}\n"
    return {f"reference/{stem}.rst": text for stem, text in texts.items()}


def _escape_bars(
    _app: Any, _what: str, _name: str, _obj: Any, _options: Any, lines: list[str]
) -> None:
    """In |ψ|² the bars mean an absolute value, and not a substitution of reStructuredText."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _escape_bars)
