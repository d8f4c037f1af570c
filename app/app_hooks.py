"""Bokeh calls `process_request` before it makes a visitor's page."""

from tornado.httputil import HTTPServerRequest
from tornado.web import HTTPError


def process_request(request: HTTPServerRequest) -> dict[str, str]:
    # Not at the top: with --num-procs, the server forks after it has read this file.
    from spinlab.ui.runtime.limits import refusal_of

    # An open WebSocket can be sent no status. `serve_session` leaves its session empty instead.
    if not request.path.endswith("/ws") and (refusal := refusal_of(request)):
        raise HTTPError(403, reason=refusal)
    return {}
