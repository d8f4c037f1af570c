import pytest

from benchmarks.harness import panel_serve


@pytest.fixture(scope="module")
def app():
    with panel_serve() as server:
        yield server
        assert server.complaints() == []


@pytest.fixture
def lab(app, visit):
    return lambda query="", **options: visit(app.url(query), **options)
