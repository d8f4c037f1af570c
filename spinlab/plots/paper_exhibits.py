"""The paper's figures as plots, its tables as HTML, and all of them as one self-contained page."""

import math
from dataclasses import replace
from html import escape
from importlib.resources import files

import holoviews as hv
from bokeh.embed import components
from bokeh.resources import Resources

from spinlab._version import __version__
from spinlab.model.parameter_parsing import query_of
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.planes import component_image
from spinlab.plots.state import EMPTY, Picture
from spinlab.plots.style import LIGHT, Theme, component_line, other_line
from spinlab.studies.paper import CITATION, EXHIBITS
from spinlab.studies.paper_exhibits import Figure, Panel, Table

_SOURCES = {"printed": "printed", "bfsp": "repeated", "exact": "converged"}
_HEADINGS = {
    "energy": "Energy E",
    "mu": "Chemical potential μ",
    "lam": "Second chemical potential λ",
}


def panel_plot(panel: Panel, theme: Theme = LIGHT) -> LinePlot | ImagePlot:
    """One panel of a figure of the paper: its curves, or one component's amplitude over a plane."""
    if panel.image:
        m, x, y, values = panel.image
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        bounds = (x[0] - dx, y[0] - dy, x[-1] + dx, y[-1] + dy)
        top = float(values.max()) if values.max() ** 2 > EMPTY else 0.0
        picture = Picture(contours=True, theme=theme)
        image = component_image(m, values, bounds, top, (panel.x_label, panel.y_label), picture)
        return replace(image, title=panel.title, quantity="amplitude φ")
    curves = {
        other_line(c.label, number) if isinstance(c.label, str) else component_line(c.label): c
        for number, c in enumerate(panel.curves)
    }
    traces = {line.label: (curve.x, curve.y) for line, curve in curves.items()}
    plot = LinePlot(tuple(curves), panel.x_label, panel.y_label, traces, panel.title)
    return replace(plot, log_x=panel.log_x, log_y=panel.log_y, theme=theme)


def figure_view(figure: Figure) -> hv.Layout:
    """All the panels of a figure, laid out as in the paper."""
    size = {"width": 1080 // figure.across, "height": 315 if figure.panels[0].image else 320}
    views = [panel_plot(panel).overlay(**size) for panel in figure.panels]
    return hv.Layout(views).cols(figure.across).opts(shared_axes=False)


def _cell(table: Table, row: int, source: str, quantity: str) -> str:
    """One number of a table. It is marked where a note below the table refers to it."""
    name = f"{source}_{quantity}"
    value = table.columns[name][row]
    if math.isnan(value):
        return '<td class="pending">…</td>'
    digits = 4 if source == "printed" and not 0 < abs(value) < 1e-3 else 6
    text = f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")
    return f"<td><mark>{text} *</mark></td>" if (row, name) in table.marked else f"<td>{text}</td>"


def table_html(table: Table) -> str:
    """A table of the paper, with the printed, the repeated and the converged value of each number."""
    symbols = "".join(
        f'<th colspan="3" style="text-align:center">{s}</th>' for s in _HEADINGS.values()
    )
    sources = "".join(f"<th>{label}</th>" for label in _SOURCES.values()) * len(_HEADINGS)
    body = "".join(
        f"<tr><th>{m:g}</th>"
        + "".join(_cell(table, row, s, q) for q in _HEADINGS for s in _SOURCES)
        + "</tr>"
        for row, m in enumerate(table.columns["magnetization"])
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in table.notes)
    return (
        f'<table class="numbers"><thead><tr><th></th>{symbols}</tr><tr><th>M</th>{sources}</tr>'
        f"</thead><tbody>{body}</tbody></table><ul>{notes}</ul>"
    )


_LAB = "http://localhost:5006/app?"


def report_html(exhibits: dict[str, Figure | Table]) -> str:
    """These exhibits as one page that needs no network."""
    figures = {
        name: hv.render(figure_view(e)) for name, e in exhibits.items() if isinstance(e, Figure)
    }
    script, places = components(figures) if figures else ("", {})
    sections = []
    for name, exhibit in exhibits.items():
        body = table_html(exhibit) if isinstance(exhibit, Table) else places[name]
        links = ", ".join(
            f'<a href="{escape(_LAB + query_of(lab))}">{escape(title)}</a>'
            for title, lab in exhibit.labs.items()
        )
        sections.append(
            f"<section><h2>{escape(name)}. {escape(EXHIBITS[name].title)}</h2>"
            f"<p>{escape(exhibit.caption)}</p>{body}<p class='open'>Open in the lab: {links}</p></section>"
        )
    page = (files("spinlab.plots") / "report.html").read_text(encoding="utf-8")
    # Not render_js(), which adds links to the files of every Panel model that is loaded.
    library = Resources(mode="inline", components=["bokeh"]).js_raw
    parts = {
        "citation": escape(CITATION),
        "version": __version__,
        "sections": "\n".join(sections),
        "scripts": "".join(f"<script>{code}</script>" for code in library) + script,
    }
    for name, text in parts.items():
        page = page.replace(f"<!--{name}-->", text)
    return page
