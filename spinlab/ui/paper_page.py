"""The paper page: every table and figure, computed while the visitor watches."""

from html import escape
from typing import Any

from spinlab.files.tables import csv_chunks
from spinlab.plots.exhibits import panel_plot, table_html
from spinlab.plots.report import report_html
from spinlab.plots.style import THEMES
from spinlab.studies.exhibits import Figure, Table
from spinlab.studies.paper import CITATION, EXHIBITS, Job, assembled, file_stem, jobs_of
from spinlab.ui.batch import Batch
from spinlab.ui.frames import LivePlot
from spinlab.ui.readouts import banner
from spinlab.ui.runner import in_thread
from spinlab.ui.session import Content, Session
from spinlab.ui.widgets import button

SLOTS = tuple(f"paper{i}" for i in range(6))
_ALL_JOBS = jobs_of(EXHIBITS)
# The paper is the same for everyone and nothing here is ever changed, so a class computes it once.
_values: dict[Job, Any] = {}


def _ready(name: str) -> bool:
    return all(job in _values for job in EXHIBITS[name].jobs)


class PaperPage:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._plots = [LivePlot(session.screen.slot(name)) for name in SLOTS]
        self._batch: Batch | None = None
        self._first: str | None = None
        self._shown: tuple[str, str] | None = None
        self._exhibit: Figure | Table | None = None

    def _jobs(self) -> dict[Job, Job]:
        """What is missing, with the exhibit on the screen first."""
        wanted = jobs_of([self._session.view.exhibit, *EXHIBITS])
        return {job: job for job in wanted if job not in _values}

    def sync(self, visible: bool) -> None:
        name = self._session.view.exhibit
        if self._batch is not None and (not visible or (name != self._first and not _ready(name))):
            self._batch.cancel()
            self._batch = None
        if visible and self._batch is None:
            self._first, self._batch = (
                name,
                Batch(self._session.channel, self._jobs, _values.__setitem__),
            )

    def act(self, key: str, value: str) -> None:
        """A button names its exhibit, since another may have been chosen by the time it is heard."""
        session, (name, _, title) = self._session, value.partition(":")
        exhibit = assembled(name, _values) if name in EXHIBITS else None
        if key == "paper_report" and not self._jobs():
            session.channel.spawn(self._save_report())
        elif key == "paper_save" and exhibit is not None:
            session.offer(f"{file_stem(name)}.csv", b"".join(csv_chunks(exhibit.columns)))
        elif key == "paper_lab" and exhibit is not None and title in exhibit.labs:
            session.open_setup(exhibit.labs[title] | {"page": "lab", "exhibit": name})

    async def _save_report(self) -> None:
        self._session.tell("Writing the report…")
        exhibits: dict[str, Any] = {name: assembled(name, _values) for name in EXHIBITS}
        page = await in_thread(report_html, exhibits)
        self._session.notice = ""
        self._session.offer("bao-lim-report.html", page.encode())

    def _draw(self, name: str) -> None:
        theme = self._session.theme
        if self._shown == (name, theme) and (self._exhibit is not None or not _ready(name)):
            return
        self._shown, self._exhibit = (name, theme), assembled(name, _values)
        panels = self._exhibit.panels if isinstance(self._exhibit, Figure) else []
        for number, live in enumerate(self._plots):
            live.clear()
            if number < len(panels):
                live.show(panel_plot(panels[number], THEMES[theme]))

    def render(self) -> Content:
        name = self._session.view.exhibit
        self._draw(name)
        exhibit, done = self._exhibit, len(_values)
        menu = [
            button(
                f"exhibit={other}",
                other,
                detail=item.title,
                pressed=other == name,
                waiting=not _ready(other),
            )
            for other, item in EXHIBITS.items()
        ]
        if done < len(_ALL_JOBS) and self._batch is not None:
            status = self._batch.status_html(done, len(_ALL_JOBS), "cases")
        else:
            status = banner("good", "Done", f"Computed on this server, after {CITATION}.")
        actions = [button("paper_report", "Whole report (HTML)", disabled=done < len(_ALL_JOBS))]
        if exhibit is not None:
            labs = [
                button(f"paper_lab={name}:{title}", f"Open {title} in the lab")
                for title in exhibit.labs
            ]
            actions = [*labs, button(f"paper_save={name}", "CSV"), *actions]
        caption = escape(exhibit.caption) if exhibit else "This one is being computed."
        panels = exhibit.panels if isinstance(exhibit, Figure) else []
        return Content(
            {"exhibits": menu, "paper": actions},
            {
                "paper_status": status,
                "paper_caption": f"<h2>{name}. {escape(EXHIBITS[name].title)}</h2><p>{caption}</p>",
                "paper_table": table_html(exhibit) if isinstance(exhibit, Table) else "",
            },
            {"panels": len(panels)},
        )
