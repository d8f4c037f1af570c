"""`spinlab solve`: find one ground state, print it, and save it."""

import json
from argparse import ArgumentParser, Namespace

from spinlab.cli import common
from spinlab.core.result import result_text
from spinlab.files.setups import is_setup
from spinlab.solvers.driver import run_to_end

EXAMPLE = "example:\n  spinlab solve --species Na23 --magnetization 0.5 --out state.nc"
_JSON_FIELDS = (
    "energy", "energy_parts", "mu", "lam", "populations", "residual", "converged", "status",
    "optimality", "steps", "warnings", "phase", "magnetization", "angular_momentum",
)  # fmt: skip


def add_arguments(command: ArgumentParser) -> None:
    common.add_model(command)
    common.add_solver(command)
    common.add_output(command)
    command.add_argument("--save-setup", metavar="FILE", help="also write the set-up as TOML")


def run(arguments: Namespace) -> int:
    flags = common.model_flags(arguments)
    model, setup_file = common.model_of(arguments.setup, flags), arguments.save_setup
    if setup_file and not is_setup(setup_file):
        raise ValueError(f"--save-setup needs a name that ends in .toml, got {setup_file}.")
    common.require_csv_or_netcdf(arguments.out, arguments.force)
    common.require_free(setup_file, arguments.force)
    result = run_to_end(model.iterate(**common.solver_options(arguments)), progress=True)
    text = result_text(result, common.COMMAND_LINE)
    if arguments.json:
        text = json.dumps(common.json_fields(result, _JSON_FIELDS), indent=2)
        common.warn(result.warnings)
    common.deliver(result, text, arguments.out)
    common.deliver(model, None, setup_file)
    return 0 if result.converged else 1
