"""An experiment as typed texts: to and from a link, a file and the editor's changes."""

import pytest
import tomli_w

import spinlab as sl
from spinlab.experiments.classics import CLASSICS
from spinlab.files.setups import setup_text
from spinlab.model.parameters import STEPS
from spinlab.ui.experiments import editor
from spinlab.ui.experiments.draft import Draft, value_of, view_of_upload
from spinlab.ui.lab.setup_text import experiment_snippet
from spinlab.ui.shell.model_changes import read_settings

HOLD = Draft.parse("atoms=1000\n[pulse]\nangle=90 deg\n[hold]\nduration=5 ms\nfield=200 mG")


def unusual():
    own = sl.Species(name="Mine", mass="40 u", a0=100, a2=95)
    bec = sl.Condensate(species=own, dim=2, trap=(50, 250, 1000), magnetization=None)
    return (
        sl.Experiment(bec, atoms=sl.Scan("N", [1000, 1001, 2500.0]), lattice_depth=(1, "2 Hz"))
        .prepare([1, sl.Scan("share", [0.25, 0.5]), 0], phases=[0, "pi/2", 0])
        .transfer(1, 0, sl.Scan("turn", ["pi/2", "30 deg"]))
        .imprint("atan2(y, x)", component=-1, amplitude="tanh(r)")
        .hold(1.125, rabi=("0.1*x", 2), extra="exp(-(x - t)^2)", loss=(0.001, 0, 0))
        .ramp("2 ms", trap=sl.Scan("f", [(50, 250, 1000), (60, 250, 1000)]))
        .release("5 ms")
    )


@pytest.mark.parametrize("name", [*CLASSICS, "unusual"])
def test_a_link_holds_the_whole_experiment(name):
    experiment = CLASSICS[name].experiment if name in CLASSICS else unusual()
    draft = Draft.of(experiment.description.as_dict())
    parsed = read_settings({"steps": draft.text})
    assert (parsed.problems, parsed.view["page"]) == ([], "experiments")
    again = Draft.parse(parsed.view["steps"]).experiment()
    assert (again.start, again.steps) == (experiment.start, experiment.steps)
    assert again.run_options == experiment.run_options
    if name in CLASSICS:
        assert CLASSICS[name].follows(again.description)


@pytest.mark.parametrize(
    ("text", "values", "unit"),
    [
        ("scan B: 6, 12 uT", [6, 12], "uT"),
        ("Scan B : 0:0.3:4 G", [0, 0.1, 0.2, 0.3], "G"),
        ("scan B: 1 G, 20 mG", ["1 G", "20 mG"], None),
        ("scan B: 0,5; 1,5", [0.5, 1.5], None),
        ("scan B: pi | pi/2", ["pi", "pi/2"], None),
    ],
)
def test_scans_are_read_as_people_type_them(text, values, unit):
    scan = value_of("field", text)
    assert (scan["scan"], scan["values"], scan.get("unit")) == ("B", values, unit)


@pytest.mark.parametrize(
    ("key", "text", "error"),
    [
        ("duration", "5 kg", r"Step 2 \(hold\), duration.*'kg'"),
        ("duration", None, "Step 2.*duration is missing"),
        ("field", "scan 1, 2", "Step 2.*needs a name and a colon"),
        ("field", "scan B:", "Step 2.*has no values"),
        ("field", "scan B: 0:1:1000000", "1,000,000 values; the limit is 200"),
        ("potential_file", "mine.csv", "cannot use the table 'mine.csv'"),
        ("extra", "__import__('os')", "Step 2.*extra"),
    ],
)
def test_a_mistake_names_its_step_and_stays_in_the_draft(key, text, error):
    draft = Draft.parse(HOLD.with_text(2, key, text).text)
    assert draft.sections[2].texts.get(key) == text
    with pytest.raises(ValueError, match=error):
        draft.experiment()


@pytest.mark.parametrize("species", ["Rb87", "Rb87 F=2"])
@pytest.mark.parametrize("do", STEPS)
def test_every_new_step_is_valid_as_it_comes(do, species):
    draft = HOLD.with_text(0, "species", species)
    longer = draft.with_steps([*draft.steps, editor.new_step(draft, do)])
    assert longer.experiment().steps[-1].do == do


def test_an_added_parameter_changes_nothing_at_first():
    for number in (0, 2):
        (menu,) = (
            control
            for control in editor.section_controls(HOLD, number)["section"]
            if control["key"] == "add_parameter"
        )
        for key, _ in menu["options"][1:]:
            draft = editor.with_parameter(HOLD, number, key)
            assert key in draft.sections[number].texts
            assert draft.experiment().timeline().setup == HOLD.experiment().timeline().setup


def test_the_scan_button_makes_a_scan_and_takes_it_back():
    scanned = editor.with_scan_switched(HOLD, 2, "field")
    assert scanned.experiment().scans == {"B": sl.Scan("B", [40, 80, 120, 160, 200], "mG")}
    assert editor.with_scan_switched(scanned, 2, "field") == HOLD


def test_two_holds_with_one_scan_change_together():
    draft = Draft.of(CLASSICS["ramsey"].experiment.description.as_dict())
    changed = draft.with_text(2, "duration", "scan T: 1, 2 ms").experiment()
    assert [changed.steps[i].arguments["duration"].values for i in (1, 3)] == [(1, 2)] * 2


def test_typed_text_stays_text_on_the_page():
    draft = Draft.parse("species=<img src=x>\n[<img>]\n<img>=<img>")
    labels = [c.get("label", c["value"]) for c in editor.section_controls(draft, 1)["section"]]
    assert "<img" not in editor.time_line_html(draft, 0, [], None) + "".join(labels)


def test_the_set_up_and_the_snippet_repeat_the_experiment():
    draft = editor.with_scan_switched(HOLD, 2, "field")
    draft = Draft.parse(f"{draft.text}\nshots=2\nsamples=3\nmodel=single-mode\nmeasure=spin")
    experiment, scope = draft.experiment(), {}
    exec(experiment_snippet(experiment.description.as_dict()), scope)
    assert scope["data"]["spin"].equals(experiment.run()["spin"])
    opened = view_of_upload("own.toml", setup_text(experiment.description.as_dict()).encode())
    again = Draft.parse(opened["steps"]).experiment()
    assert (again.start, again.steps) == (experiment.start, experiment.steps)
    assert again.run_options == experiment.run_options


@pytest.mark.parametrize("name", CLASSICS)
def test_a_classics_file_opens_with_its_theory(name):
    opened = view_of_upload("copy.toml", CLASSICS[name].path.read_bytes())
    again = Draft.parse(opened["steps"]).experiment(name)
    assert opened["classic"] == name
    assert again.description == CLASSICS[name].experiment.description


@pytest.mark.parametrize("text", ["steps = 3", "[[steps]]\nangle = 1", "steps = []\nrun = 1"])
def test_a_file_of_another_layout_is_refused(text):
    with pytest.raises(ValueError, match=r"odd\.toml is not laid out as an experiment"):
        view_of_upload("odd.toml", text.encode())


def test_steps_that_name_no_cloud_take_the_links():
    keys = {"species": "Na23", "atoms": "500", "trap": "30 400 400"}
    for steps, atoms in (("[hold]\nduration=1", 500), ("atoms=70\n[hold]\nduration=1", 70)):
        start = Draft.parse(read_settings(keys | {"steps": steps}).view["steps"]).experiment().start
        assert (start["atoms"], start["species"]) == (atoms, "Na23" if atoms == 500 else "Rb87")


def test_a_draft_that_was_refused_can_still_be_saved(tmp_path):
    draft = editor.with_scan_switched(HOLD.with_text(0, "trap", "100,100,100"), 2, "field")
    (tmp_path / "mine.toml").write_bytes(tomli_w.dumps(draft.table()).encode())
    loaded = sl.load(tmp_path / "mine.toml")
    assert loaded.description == draft.experiment().description
    assert loaded.start["trap"] == (100, 100, 100)
