"""The host's limits for the served app: who may visit, and how much they may compute.

The sizes come from the environment, which `spinlab serve` sets. A notebook is limited by its memory
alone.
"""

import os
import sys
from argparse import REMAINDER, ArgumentParser
from functools import cache
from ipaddress import ip_address
from typing import Any

from bokeh.settings import settings

from spinlab.core import checks
from spinlab.core.resources import cores
from spinlab.parsing.numbers import parse_number

GRID_VARIABLE = "SPINLAB_MAX_POINTS"
MOVING_VARIABLE = "SPINLAB_MAX_REAL_TIME_POINTS"
LESSONS_VARIABLE = "SPINLAB_LESSONS"
WORKERS_VARIABLE = "SPINLAB_WORKERS"
EXPERIMENT_VARIABLE = "SPINLAB_EXPERIMENT_SECONDS"
SWEEP_POINTS = 2_500
SCAN_VALUES = 200
STEPS = 30  # of an experiment


def _setting(variable: str, default: int, least: int = 64) -> int:
    text = os.environ.get(variable)
    return checks.whole(variable, parse_number(variable, text), least) if text else default


def grid_points() -> int:
    """The most grid points for a ground state."""
    return _setting(GRID_VARIABLE, 128**3)


def moving_points() -> int:
    """The most grid points in real time."""
    return _setting(MOVING_VARIABLE, 256**2)


def experiment_seconds() -> int:
    """The most CPU time for one experiment, unless it is a classic as it ships."""
    return _setting(EXPERIMENT_VARIABLE, 120, least=1)


def workers() -> int:
    """The most worker processes. On a single core they would only add the cost of copying."""
    return _setting(WORKERS_VARIABLE, cores() if cores() > 1 else 0, least=0)


@cache
def _host_invites_others() -> bool:
    """Whether `panel serve` was given an address or an origin, which Bokeh does not tell an app."""
    parser = ArgumentParser(add_help=False)
    for flag in ("--address", "--unix-socket", "--allow-websocket-origin"):
        parser.add_argument(flag, dest="invitation")
    parser.add_argument("--args", nargs=REMAINDER)  # what follows is the app's, not the server's
    flags, _ = parser.parse_known_args(sys.orig_argv)  # Bokeh replaces sys.argv
    return flags.invitation is not None or bool(settings.allowed_ws_origin())


def refusal_of(request: Any) -> str:
    """Why `panel serve` must not answer this request of Tornado's, or an empty text if it may.

    It listens on every interface by default, and its check of the origin keeps out only browsers.
    """
    if _host_invites_others():
        return ""
    # With --use-xheaders the first is whatever a header says. The second is the socket's own peer.
    addresses = request.remote_ip, request.connection.context.address[0]
    if all(ip_address(address).is_loopback for address in addresses):
        return ""
    return (
        "This spinlab serves only the machine that it runs on. To let others in, its host starts "
        f"it with --allow-websocket-origin {request.host}"
    )
