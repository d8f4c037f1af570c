"""Serve the dashboard, as `panel serve app` and `spinlab serve` both do."""

from contextlib import suppress
from pathlib import Path

import panel as pn
from panel.io.server import get_server

from spinlab.ui.dashboard import Dashboard
from spinlab.ui.screen import asset


def serve_session() -> None:
    """Fill the current server session with a dashboard of its own."""
    document = pn.state.curdoc
    Dashboard().servable(title="spinlab")
    if document is not None and document.session_context:
        document.template = asset("page.html")


def run_server(address: str, port: int, origins: list[str], *, show: bool) -> None:
    """Serve at /app until Ctrl-C."""
    try:
        server = get_server(
            {"app": Path(__file__).with_name("served.py")},
            port=port,
            address=address,
            websocket_origin=[*origins, *(f"{host}:{port}" for host in ("localhost", "127.0.0.1"))] if port else None,
            show=show,
            start=False,
        )
    except OSError as error:
        raise ValueError(
            f"Cannot listen on {address}:{port}: {error.strerror}. Choose another --port or --address."
        ) from None
    host = origins[0] if origins else f"localhost:{server.port}"
    print(f"spinlab is at http://{host}/app (Ctrl-C stops it)", flush=True)
    server.start()
    with suppress(KeyboardInterrupt):
        server.io_loop.start()
