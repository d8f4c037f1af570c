"""The texts about an experiment's data: its steps, its warnings, and the Python that repeats it.

They are made from the record in the data's attributes, and not from an `Experiment`, so that no
file is read and a step that held a Python function is listed too.
"""

from collections import Counter

import numpy as np

from spinlab.experiments.classics.definition import Classic
from spinlab.experiments.record import stored_table
from spinlab.model.description import has_scan, value_text
from spinlab.plots.experiments.table import ExperimentTable
from spinlab.ui.export.document import About
from spinlab.ui.lab.setup_text import experiment_snippet, headline
from spinlab.ui.runtime.status_line import status_line

_MOST_WARNINGS = 20


def warning_lines(table: ExperimentTable) -> list[str]:
    """Each different warning once, with the first run that gave it."""
    texts, lines = table.warnings.values, []
    counts = Counter(text for text in texts.ravel().tolist() if text)
    for text, count in counts.most_common(_MOST_WARNINGS):
        first = zip(table.warnings.dims, np.argwhere(texts == text)[0].tolist(), strict=True)
        where = ", ".join(table.setting(str(dim), index) for dim, index in first)
        others = f" and {count - 1:,} more" if count > 1 else ""
        lines.append(f"{where}{others}: {text}" if where else text)
    if (rest := len(counts) - _MOST_WARNINGS) > 0:
        lines.append(f"{rest:,} more are in the data's warnings.")
    return lines


def status_banner(table: ExperimentTable) -> str:
    """How the runs ended, as HTML. It is empty if an average over the shots has hidden that."""
    runs, warned = table.status.size, int((table.warnings != "").sum())
    notes = f"{warned:,} of {runs:,} runs have warnings, which are listed below." if warned else ""
    notes = "See the warnings below." if warned and runs == 1 else notes
    if flag := table.flag():
        return status_line(
            "bad", "Not all finished" if runs > 1 else "Not finished", f"{flag}. {notes}"
        )
    if warned:
        return status_line("warn", "Take care", notes)
    if "shot" not in table.data.coords and table.data.attrs.get("shots"):
        return ""
    return status_line("good", "Finished", f"All {runs:,} runs." if runs > 1 else "")


def story_of(classic: Classic) -> dict[str, str]:
    """A classic's paragraphs, by their headings."""
    return {
        "The question.": classic.question,
        "What is seen.": classic.seen,
        "What we leave out.": f"{classic.left_out} {classic.sources}",
    }


def about_experiment(table: ExperimentTable) -> About:
    """The page's title, set-up, steps, warnings and Python."""
    data = table.data
    try:
        setup = stored_table(data.attrs)
    except (AttributeError, TypeError, ValueError):  # the attributes have been changed
        setup = {}
    start = {name: one for name, one in setup.items() if name not in ("steps", "run")}
    fixed = {name: value for name, value in start.items() if not has_scan(value)}
    subject = f"An experiment on {headline(fixed)}" if start else "Read-outs"
    return About(
        ", ".join([subject, *table.selection()]),
        {name: value if name in fixed else value_text(value) for name, value in start.items()}
        | {name: data.attrs[name] for name in ("model", "shots") if data.attrs.get(name)},
        experiment_snippet(setup) if start else "# These data do not say how they were made.\n",
        lists={
            "Steps": [f"{step.get('do')}: {value_text(step)}" for step in setup.get("steps", ())],
            "Warnings": warning_lines(table),
            "Notes": [data.attrs["notes"]] if data.attrs.get("notes") else [],
        },
    )
