"""The Paper page: the tables and figures of Bao and Lim, computed while the visitor watches."""

from collections.abc import Mapping
from functools import partial
from html import escape
from typing import Any

from spinlab.plots.paper_exhibits import panel_plot, report_html, table_html
from spinlab.plots.style import THEMES
from spinlab.studies.paper import AUTHORS, EXHIBITS, JOURNAL, TITLE, file_stem, jobs_of, preview
from spinlab.studies.paper_exhibits import Figure, Table
from spinlab.ui.export.downloads import Download
from spinlab.ui.runtime import component
from spinlab.ui.runtime.controls import button
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import status_line
from spinlab.ui.runtime.work_queue import BackgroundSolves, StaticView
from spinlab.ui.shell.session import Action, Content, Page, Session

_SLOTS = [f"paper{i}" for i in range(6)]  # the most panels that a figure has
_ALL_JOBS = jobs_of(EXHIBITS)
_SOURCE = f"<h2><cite>{TITLE}</cite></h2><p>{AUTHORS}, {JOURNAL}</p>"
# The value of each finished job. The paper is the same for every visitor, so all share this cache.
_values: dict[Any, Any] = {}


def _ready(name: str) -> bool:
    return EXHIBITS[name].is_complete(_values)


def _frame(name: str, exhibit: Figure | Table | None, theme: str) -> Frame:
    """An exhibit's caption with its plots or its table. None is a figure that is not ready."""
    panels = exhibit.panels if isinstance(exhibit, Figure) else []
    caption = escape(exhibit.caption) if exhibit else "This figure is being computed."
    plots = {f"paper{i}": panel_plot(panel, THEMES[theme]) for i, panel in enumerate(panels)}
    texts = {
        "paper_caption": f"<h3>{name}. {escape(EXHIBITS[name].title)}</h3><p>{caption}</p>",
        "paper_table": table_html(exhibit) if isinstance(exhibit, Table) else "",
    }
    return Frame(dict.fromkeys(_SLOTS) | plots, texts, {"panels": len(panels)})


def _report() -> str:
    exhibits: dict[str, Any] = {name: preview(name, _values) for name in EXHIBITS}
    return report_html(exhibits)


class PaperPage(Page):
    """Computes the chosen exhibit first and then the rest, for as long as the page is in sight."""

    layout = component.layout("paper.html")

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._static_view = StaticView(session.channel, "paper")
        self._batch: BackgroundSolves | None = None
        self._first: str | None = None  # the exhibit with which the running batch began

    def _missing_jobs(self) -> dict[Any, Any]:
        """The jobs that are not done, with those of the exhibit on the screen first."""
        wanted = jobs_of([self.session.view.exhibit, *EXHIBITS])
        return {job: job for job in wanted if job not in _values}

    def sync(self, visible: bool) -> None:
        name = self.session.view.exhibit
        if self._batch is not None and (not visible or (name != self._first and not _ready(name))):
            self._batch.cancel()
            self._batch = None
        if visible and self._batch is None:
            channel, self._first = self.session.channel, name
            self._batch = BackgroundSolves(channel, self._missing_jobs, _values.__setitem__)

    def _status(self, name: str) -> str:
        """The progress of the exhibit on the screen, and after that of the whole paper."""
        if self._batch is None or len(_values) == len(_ALL_JOBS):
            return status_line(
                "good", "Done", "Every figure and table was computed on this server."
            )
        if not _ready(name):
            total = len(EXHIBITS[name].jobs)
            return self._batch.status_html(
                EXHIBITS[name].jobs_done(_values), total, f"runs for {name} are done."
            )
        words = f"runs for the whole paper are done. {name} is complete."
        return self._batch.status_html(len(_values), len(_ALL_JOBS), words)

    @property
    def actions(self) -> Mapping[str, Action]:
        """A button names its exhibit, since another may have been chosen by the time it is heard."""
        return {
            "paper_report": self._save_report,
            "paper_save": self._save,
            "paper_lab": self._open_in_lab,
        }

    def _save_report(self, _text: str) -> None:
        if not self._missing_jobs():
            self.session.send_file(Download("bao-lim-report.html", _report))

    def _save(self, name: str) -> None:
        if name in EXHIBITS and _ready(name) and (exhibit := preview(name, _values)):
            self.session.send_file(Download(f"{file_stem(name)}.csv", lambda: exhibit.columns))

    def _open_in_lab(self, text: str) -> None:
        name, _, title = text.partition(":")
        exhibit = preview(name, _values) if name in EXHIBITS else None
        if exhibit is not None and title in exhibit.labs:
            self.session.open_setup(exhibit.labs[title] | {"page": "lab", "exhibit": name})

    def content(self) -> Content:
        name, theme = self.session.view.exhibit, self.session.theme
        # Counted before the exhibit is assembled, since jobs finish on another thread.
        done, ready = EXHIBITS[name].jobs_done(_values), _ready(name)
        exhibit = preview(name, _values)
        self._static_view.show(
            (name, theme, done if isinstance(exhibit, Table) else exhibit is None),
            partial(_frame, name, exhibit, theme),
        )
        menu = [
            button(
                "exhibit",
                other,
                sends=other,
                detail=item.title,
                pressed=other == name,
                waiting=not _ready(other) and not item.is_table,
            )
            for other, item in EXHIBITS.items()
        ]
        labs = exhibit.labs if exhibit else ()
        actions = [
            *(button("paper_lab", f"Open {lab} in the lab", sends=f"{name}:{lab}") for lab in labs),
            button("paper_save", "Download (CSV)", sends=name, disabled=not ready),
            button("paper_report", "Download all (HTML)", disabled=bool(self._missing_jobs())),
        ]
        return Content(
            {"exhibits": menu, "paper": actions},
            {"paper_source": _SOURCE, "paper_status": self._status(name)},
            {"topic": name, "rendering": self._static_view.rendering},
        )
