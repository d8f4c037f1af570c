"""What a term declares is true, and what it leaves out is measured."""

from dataclasses import dataclass

import numpy as np
import pytest

import spinlab as sl
from spinlab.core import spin, terms
from spinlab.core.terms.base import PROPERTIES, measured_properties


def new_term(force, **declared):
    @dataclass(frozen=True)
    class New(terms.Term):
        new: float = 0.0
        key = "new"

        def force(self, psi, space):
            return self.new * force(psi, space)

    for name, value in declared.items():
        setattr(New, name, value)
    return terms.fill_in_properties(New)


def power_law(psi, _):
    return spin.density(psi) ** 1.5 * psi


def mirrored(psi, _):
    return spin.density(psi)[..., ::-1] * psi


def transverse(psi, space):
    return np.tensordot(spin.matrices(space.spin)[0].real, psi, 1)


@pytest.mark.parametrize("kind", terms.TERMS, ids=lambda kind: kind.key)
def test_the_built_in_terms_declare_the_truth(kind):
    example = kind(*(1.0 if v == 0 else (1.0,) for v in vars(kind()).values()))
    assert {name: getattr(example, name) for name in PROPERTIES} == measured_properties(kind)


@pytest.mark.parametrize(
    ("force", "expected"),
    [
        (power_law, (5, True, True, True, 1.5)),
        (mirrored, (4, False, True, True, None)),
        (transverse, (2, True, True, False, None)),
        (lambda p, s: s.potential_values * power_law(p, s), (5, True, True, True, None)),
        (lambda p, s: np.tensordot(spin.matrices(s.spin)[1], p, 1), (2, True, False, False, None)),
    ],
)
def test_what_is_not_declared_is_measured(force, expected):
    assert tuple(getattr(new_term(force), name) for name in PROPERTIES) == expected


def test_a_force_of_another_power_than_declared_is_refused():
    with pytest.raises(ValueError, match="Write degree = 5"):
        new_term(power_law, degree=4)
    with pytest.raises(ValueError, match="one power"):
        new_term(lambda psi, _: np.tanh(spin.density(psi)) * psi)


def test_a_term_that_breaks_the_magnetization_needs_it_free(monkeypatch):
    monkeypatch.setitem(terms._FIELDS, new_term(transverse), ["new"])
    monkeypatch.setitem(terms.STRENGTHS, "new", 0.0)
    terms.require_free_magnetization({"new": 0.0}, 0.5)
    terms.require_free_magnetization({"new": 1.0}, None)
    with pytest.raises(ValueError, match=r"new does not conserve .* held at 0\.5"):
        terms.require_free_magnetization({"new": 1.0}, 0.5)


def test_the_response_of_a_force_that_is_no_polynomial_is_right_in_the_tails_too():
    problem = sl.Problem(sl.Grid(12, 64))
    psi = np.outer([0.6, 0.8j, 0], np.exp(-(problem.grid.axes[0] ** 2) / 2))
    psi[:, 0] = 0
    delta = np.random.default_rng(0).normal(size=(*psi.shape, 2)) @ [1, 1j]
    n = spin.density(psi)
    exact = n**1.5 * delta + 3 * n**0.5 * (psi.conj() * delta).real.sum(axis=0) * psi
    found = new_term(power_law)(1.0).response(psi, delta, problem)
    assert np.allclose(found, exact, rtol=1e-9, atol=1e-200)
