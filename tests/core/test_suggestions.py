import pytest

import spinlab as sl
from spinlab.core.checks import near_miss


def refusal(call, word):
    with pytest.raises(ValueError, match=f"Unknown parameter.* '{word}'") as error:
        call(**{word: 1})
    return str(error.value).partition("Choose from")[0]


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("rotaton", "rotation"), ("ortation", "rotation"), ("feild", "field"), ("Q", "q"),
        ("qq", "q"), ("atom", "atoms"), ("latticeDepth", "lattice_depth"), ("mag", "magnetization"),
        ("depth", "lattice_depth"), ("N", "atoms"), ("B", "field"), ("M", "magnetization"),
        ("potential", "formula"), ("detuning", "p"), ("nosie", "noise"),
    ],
)  # fmt: skip
def test_a_slip_or_a_synonym_gets_the_name(word, meant):
    assert f"Did you mean {meant!r}?" in refusal(sl.Condensate, word)


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        ("populations", "Set the magnetization"),
        ("duration", "first argument of evolve"),
        ("spin", "species='Na23 F=2'"),
        ("a2", "Species('Na23', a2="),
        ("temperature", "zero temperature"),
        ("pulse", "bec.evolve(10, pulse=...)"),
        ("omega", "are trap, in Hz"),
        ("damping", "bec.evolve(10, damping=0.03)"),
    ],
)
def test_a_word_that_belongs_elsewhere_gets_advice(word, advice):
    for call in (sl.Condensate, lambda **axes: sl.sweep(sl.Condensate(), **axes)):
        message = refusal(call, word)
        assert advice in message and "Did you mean" not in message


@pytest.mark.parametrize("word", ["relaxation", "station", "x", "gravity", "spacing"])
def test_a_word_that_only_resembles_a_name_gets_nothing(word):
    assert refusal(sl.Condensate, word) == f"Unknown parameter '{word}'. "


def test_flags():
    flags = ["--rotation", "--half-width", "--lattice-depth", "--lattice-period"]
    typed = ["--duration", "--halfwidth", "--lattice", "--period"]
    assert [near_miss(t, flags) for t in typed] == [None, flags[1], None, flags[3]]
