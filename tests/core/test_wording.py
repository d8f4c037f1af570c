"""What the core refuses or warns of is data, which the app can word without Python."""

import pickle
import re

import pytest

import spinlab as sl
from spinlab.core.messages import InputError
from spinlab.core.readouts.summary import frozen_note
from spinlab.ui.runtime.status_line import app_text

PYTHON = re.compile(r"\w=|half_width|max_steps|None|\w\(")
LINE = sl.Grid(8, 64)


@pytest.mark.parametrize(
    ("call", "parameter"),
    [
        (lambda: sl.Grid(-1, 64), "half_width"),
        (lambda: sl.Problem(LINE, magnetization=50), "magnetization"),
        (lambda: sl.Problem(LINE, rabi=1), "magnetization"),
        (lambda: sl.Problem(LINE, rotation=0.5), "rotation"),
        (lambda: sl.Problem(sl.Grid((8, 8), 16), rotation=2), "rotation"),
        (lambda: sl.Problem(LINE, magnetization=None, rabi=sl.Formula("1/x")), "rabi"),
        (lambda: sl.Problem(LINE, beta_a=1), "beta_a"),
        (lambda: sl.Condensate(formula="-x^2").problem(), "formula"),
        (lambda: sl.Condensate(duration=1), "duration"),
        (lambda: sl.excitations(sl.Condensate().solve(), 1000), "count"),
    ],
)
def test_a_refusal_names_its_parameter_and_has_words_for_the_app(call, parameter):
    with pytest.raises(InputError) as refusal:
        call()
    error = pickle.loads(pickle.dumps(refusal.value))
    assert str(error) == str(refusal.value) and error.message.parameter == parameter
    assert not PYTHON.search(
        app_text(error.message.cause if error.message.kind == "unknown name" else error)
    )


@pytest.mark.filterwarnings("ignore::spinlab.SpinlabWarning")
def test_warnings_and_notes_have_kinds_and_words_for_the_app():
    cramped = sl.solve(sl.Problem(sl.Grid((3, 9), 16), beta_n=100, beta_s=1))
    thick = sl.Condensate(atoms=1e6).solve()
    modes = sl.excitations(thick, max_steps=1)
    messages = [*cramped.warnings, frozen_note(thick), *modes.warnings]
    kinds = ["box too small", "grid too coarse", "not frozen", "step limit"]
    assert [message.kind for message in messages] == kinds
    assert all(PYTHON.search(message) for message in messages)
    assert not PYTHON.search(app_text(*messages))
