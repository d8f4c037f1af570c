import pytest

from benchmarks.harness import panel_serve


@pytest.fixture(scope="session")
def shared_server():
    """One for all modules, since a server's start and its first plots take many seconds."""
    with panel_serve() as server:
        yield server


@pytest.fixture(scope="module")
def app(shared_server):
    earlier = len(shared_server.complaints())
    yield shared_server
    assert shared_server.complaints()[earlier:] == []


@pytest.fixture
def lab(app, visit):
    return lambda query="", **options: visit(app.url(query), **options)
