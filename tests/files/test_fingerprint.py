"""What a fingerprint tells apart, and what it takes for the same."""

import functools
import os
import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.potentials import Tabulated
from spinlab.files.fingerprint import fingerprint

# Each script defines f, which depends on VALUE.
SCRIPTS = {
    "constant": "f = lambda t: t > VALUE",
    "global": "limit = VALUE\nf = lambda t: t > limit",
    "default": "f = lambda t, limit=VALUE: t > limit",
    "keyword": "def f(t, *, limit=VALUE): return t > limit",
    "closure": "f = (lambda limit: lambda t: t > limit)(VALUE)",
    "helper": "def limit(): return VALUE\nf = lambda t: t > limit()",
    "inner function": "limit = VALUE\nf = lambda t: sum(s > limit for s in t)",
    "recursion": "def f(t): return VALUE if t < 1 else f(t - 1)",
    "dictionary": "limits = {'a': [VALUE]}\nf = lambda t: t > limits['a'][0]",
    "set": "limits = {'a', 'b', 'c', VALUE}\nf = lambda t: t in limits",
    "array": "v = np.zeros(5000); v[2500] = VALUE\nf = lambda t: v @ t",
    "partial": "f = functools.partial(max, VALUE)",
    "cache": "f = functools.lru_cache(lambda t: t > VALUE)",
    "vectorize": "f = np.vectorize(lambda t: t > VALUE)",
    "polynomial": "f = np.polynomial.Polynomial([0, VALUE])",
    "object": "class A:\n def __call__(s, t): return t > s.limit\nf = A(); f.limit = VALUE",
    "method": "class A:\n def g(s, t): return t > VALUE\nf = A().g",
    "property": "class A:\n limit = property(lambda s: VALUE)\na = A()\nf = lambda t: t > a.limit",
    "module": "own = ModuleType('own'); own.limit = VALUE\nf = lambda t: t > own.limit",
    "model": "bec = sl.Condensate(q=VALUE)\nf = lambda t: bec.q * t",
    "state": "state = sl.Condensate(atoms=100, q=VALUE).solve()\nf = lambda m: state.psi @ m",
    "lock": "lock, limit = threading.Lock(), VALUE\nf = lambda t: lock and t > limit",
}


def function_of(script, value):
    scope = {"np": np, "sl": sl, "functools": functools, "threading": threading}
    scope |= {"ModuleType": ModuleType, "__name__": "script"}
    exec(script.replace("VALUE", repr(value)), scope)
    return scope["f"]


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_function_counts_by_all_that_it_reads(name):
    first, again, other = (fingerprint(function_of(SCRIPTS[name], v)) for v in (0.5, 0.5, 0.6))
    assert first == again != other


def test_what_a_function_does_not_read_does_not_count():
    script = "density = VALUE\n{}\nf = lambda m: m.density.max()"
    moved = function_of(script.format("\n\n# a remark"), 2)
    assert fingerprint(function_of(script.format(""), 1)) == fingerprint(moved)


def test_what_a_function_writes_does_not_count_but_what_it_returns_does(tmp_path):
    calls, state = [], {"count": 0, "limit": 5}

    def function():
        calls.append(1)
        state["count"] += 1
        return (tmp_path / "limit.txt").read_text("utf-8"), state["limit"] > 1

    (tmp_path / "limit.txt").write_text("1", "utf-8")
    first = fingerprint(function, function)
    assert fingerprint(function, function) == first
    state["limit"] = 6
    assert (second := fingerprint(function, function)) != first
    (tmp_path / "limit.txt").write_text("2", "utf-8")
    assert fingerprint(function, function) != second


def test_a_cache_neither_hides_a_value_nor_counts():
    class Ramp:
        def __init__(self, limit):
            self.limit = limit

        @functools.cached_property
        def scale(self):
            return 2

    one, other = Ramp(5), Ramp(6)
    first = fingerprint(one, lambda: one.scale)
    assert first == fingerprint(one, lambda: one.scale) != fingerprint(other, lambda: other.scale)


def test_a_table_counts_by_its_values_and_axes_but_not_by_its_name():
    x = np.linspace(-1, 1, 9)
    tables = (x**2, (x,), "a"), (x**2, (x,), "b"), (x**2, (2 * x,), "a"), (x**4, (x,), "a")
    first, renamed, *others = (fingerprint(Tabulated(*table)) for table in tables)
    assert first == renamed and first not in others
    assert fingerprint([5, (1.0, "a")]) == fingerprint((5.0, [1, "a"])) != fingerprint([5, 1, "a"])


@pytest.mark.slow
def test_another_process_gets_the_same():
    program = (
        "from tests.files.test_fingerprint import *\n"
        "print([fingerprint(function_of(script, 0.5)) for script in SCRIPTS.values()])"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    here = [fingerprint(function_of(script, 0.5)) for script in SCRIPTS.values()]
    assert there.strip() == str(here)
