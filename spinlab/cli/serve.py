"""`spinlab serve`: check the host's limits, and start the app's server."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

EXAMPLE = "example:\n  spinlab serve --show"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("--port", default="5006", help="default 5006")
    command.add_argument(
        "--address", default="localhost", help="default localhost; 0.0.0.0 serves a room"
    )
    command.add_argument(
        "--allow-websocket-origin",
        action="append",
        metavar="HOST:PORT",
        help="the name under which visitors reach this machine; may be repeated",
    )
    for flag, metavar, help_line in (
        ("--max-points", "N", "largest grid for a visitor (default 128^3)"),
        ("--max-real-time-points", "N", "the same in real time (default 256^2)"),
        ("--workers", "N", "most worker processes (default one for each core)"),
        ("--experiment-seconds", "S", "most CPU time for a visitor's experiment (default 120)"),
    ):
        command.add_argument(flag, metavar=metavar, help=help_line)
    command.add_argument("--lessons", metavar="DIR", help="a folder of your own lessons")
    command.add_argument("--show", action="store_true", help="open a browser")


def run(arguments: Namespace) -> int:
    from spinlab.core import checks
    from spinlab.parsing.numbers import parse_number
    from spinlab.ui.runtime import limits

    port = checks.whole("port", parse_number("port", arguments.port), 0)
    if port > 65535:
        raise ValueError(f"port must be at most 65535, got {port}.")
    for text, variable, read in (
        (arguments.max_points, limits.GRID_VARIABLE, limits.grid_points),
        (arguments.max_real_time_points, limits.MOVING_VARIABLE, limits.moving_points),
        (arguments.workers, limits.WORKERS_VARIABLE, limits.workers),
        (arguments.experiment_seconds, limits.EXPERIMENT_VARIABLE, limits.experiment_seconds),
    ):
        if text:
            os.environ[variable] = text
        read()  # refuses a bad value before the server starts
    if arguments.lessons:
        if not Path(arguments.lessons).is_dir():
            raise ValueError(f"The folder of lessons {arguments.lessons} does not exist.")
        os.environ[limits.LESSONS_VARIABLE] = arguments.lessons

    from spinlab.ui.server import run_server

    run_server(arguments.address, port, arguments.allow_websocket_origin or [], show=arguments.show)
    return 0
