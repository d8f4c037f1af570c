"""The whole paper as one HTML page that needs no other file and no internet."""

from html import escape
from importlib.resources import files

import holoviews as hv
from bokeh.embed import components
from bokeh.resources import Resources

from spinlab._version import __version__
from spinlab.files.links import query_of
from spinlab.plots.exhibits import figure_view, table_html
from spinlab.studies.exhibits import Figure, Table
from spinlab.studies.paper import CITATION, EXHIBITS

_LAB = "http://localhost:5006/app?"


def report_html(exhibits: dict[str, Figure | Table]) -> str:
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
