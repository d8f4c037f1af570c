"""`spinlab paper`: write the tables and figures of Bao and Lim as a report and as CSV."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from spinlab.cli.common import add_force, require_free, say
from spinlab.core import checks
from spinlab.files.csv_export import csv_chunks
from spinlab.files.saving import write_atomically
from spinlab.studies.paper import EXHIBITS, file_stem, paper

EXAMPLE = "example:\n  spinlab paper --out report"


def add_arguments(command: ArgumentParser) -> None:
    text = "folder for report.html and the CSV files"
    command.add_argument("--out", metavar="DIR", required=True, help=text)
    text = "only these, such as table-2 figure-4 methods"
    command.add_argument("--only", nargs="+", metavar="NAME", help=text)
    add_force(command)


def run(arguments: Namespace) -> int:
    stems = {file_stem(name): name for name in EXHIBITS}
    wanted = [file_stem(name) for name in arguments.only or EXHIBITS]
    for stem in set(wanted) - stems.keys():
        raise checks.unknown("table or figure", stem, stems)
    folder = Path(arguments.out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. --out takes a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("report.html", *(f"{stem}.csv" for stem in wanted)):
        require_free(folder / name, arguments.force)
    exhibits = paper(*(stems[stem] for stem in wanted), progress=True)
    for name, exhibit in exhibits.items():
        write_atomically(folder / f"{file_stem(name)}.csv", csv_chunks(exhibit.columns))

    from spinlab.plots.paper_exhibits import report_html

    write_atomically(folder / "report.html", [report_html(exhibits).encode()])
    say(str(folder / "report.html"))
    return 0
