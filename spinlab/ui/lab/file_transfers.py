"""The files that the lab's modes hand out, and the uploads that give the model new parameters.

The name of a download holds nothing that a user typed.
"""

from collections.abc import Mapping
from typing import Any

from spinlab.core import checks
from spinlab.core.potentials import Tabulated
from spinlab.core.result import Result
from spinlab.files import netcdf, setups
from spinlab.files.csv_export import columns_of, csv_chunks
from spinlab.files.results import to_dataset
from spinlab.files.setups import setup_text
from spinlab.model.condensate import Condensate
from spinlab.model.setup import Setup
from spinlab.parsing.tables import potential_file
from spinlab.ui.experiments import file_transfers as experiment_files
from spinlab.ui.lab.setup_text import run_snippet
from spinlab.ui.lab.solve_source import SolveSource
from spinlab.ui.runtime.controls import Control, button, upload
from spinlab.ui.shell.view import View

KINDS = {
    "page": "Save as web page",
    "state": "State (NetCDF)",
    "profiles": "Profiles (CSV)",
    "history": "History (CSV)",
    "snippet": "Python snippet",
    "setup": "Set-up (TOML)",
}
_MOST_CSV_ROWS = 300_000  # some tens of megabytes, which travel through the page's connection


def files_menu(kinds: Mapping[str, str]) -> list[Control]:
    """A button for each kind of download, by its label, and the upload of a set-up."""
    saves = (button("save", label, sends=kind) for kind, label in kinds.items())
    return [*saves, upload("setup", "Open a set-up…", setups.MAX_BYTES)]


def setup_file(setup: Setup) -> tuple[str, bytes]:
    return "spinlab-setup.toml", setup_text(setup.as_dict()).encode()


def download(
    kind: str, solve_source: SolveSource, result: Result | None, view: View
) -> tuple[str, bytes]:
    """The name and the data of a ground-state mode's file of one of the `KINDS`."""
    if kind not in KINDS:
        raise ValueError(f"The lab saves {', '.join(KINDS)}, and nothing else.")
    if kind == "snippet":
        return "spinlab_view.py", run_snippet(solve_source, view).encode()
    if kind == "setup":
        return setup_file(Setup.of(solve_source.model))
    if result is None:
        raise ValueError("There is no state to save yet.")
    name = f"spinlab-{kind}" + ("" if result.converged else "-not-converged")
    if kind == "state":
        return f"{name}.nc", netcdf.to_bytes(to_dataset(result))
    if kind == "profiles" and result.psi[0].size > _MOST_CSV_ROWS:
        raise ValueError(
            f"These profiles would be {result.psi[0].size:,} rows, and the app hands out "
            f"{_MOST_CSV_ROWS:,} at most. Download the state, and use spinlab.write_csv on it."
        )
    return f"{name}.csv", b"".join(
        csv_chunks(columns_of(result if kind == "profiles" else result.history))
    )


def from_table(model: Condensate, name: str, data: bytes) -> dict[str, Any]:
    """The parameters to set for an uploaded table of the potential."""
    table = potential_file.parse_potential(data, name)
    table.require_dimension(model.dim)
    return {"potential_file": table, "formula": None}


def from_setup(model: Condensate, name: str, data: bytes) -> dict[str, Any]:
    """The parameters to set for an uploaded set-up. Those that it omits get their defaults.

    One with steps gives the settings that open it on the Experiments page.
    """
    if setups.parse_toml(data, name).is_experiment:
        return experiment_files.from_setup(name, data)
    parameters = Setup.of(Condensate()).values | setups.parse_setup(data, name)
    if wanted := parameters["potential_file"]:
        # The name is only compared with the visitor's own upload: no file of the server is read.
        wanted = wanted.replace("\\", "/").rpartition("/")[2]
        if not (
            isinstance(model.potential_file, Tabulated) and model.potential_file.name == wanted
        ):
            raise ValueError(
                f"This set-up uses the table {checks.shown(wanted)}. Upload that under “Own "
                "potential”, and then open the set-up again."
            )
        parameters["potential_file"] = model.potential_file
    return parameters
