"""Experiments on a server, without a browser: sharing, pausing, limits and single shots."""

import asyncio
import os
from functools import partial

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.cancellation import check_cancelled
from spinlab.experiments.runner import ExperimentRun
from spinlab.ui.experiments.draft import Draft
from spinlab.ui.experiments.shared_runs import shared_run
from spinlab.ui.experiments.workers import JobRunner
from spinlab.ui.runtime import limits, worker_pool

pytestmark = pytest.mark.slow
QUENCH = (
    "atoms=20000\nhalf_width=20\nintervals=128\nq=2\n[hold]\nduration=8\nq=0\n[run]\nsamples=8\n"
)


@pytest.fixture(autouse=True)
def in_threads(monkeypatch):
    monkeypatch.setenv(limits.WORKERS_VARIABLE, "0")


def start(text):
    return shared_run(Draft.parse(text), None, shipped=False, served=True)


async def watch(run, until=lambda: False):
    with run.while_watched():
        async with asyncio.timeout(200):
            while not (run.ended or until()):
                await asyncio.sleep(0.005)
    return run


def ended(text):
    async def visit():
        return await watch(start(text))

    return asyncio.run(visit())


def test_visitors_share_one_run_which_pauses_without_them_and_loses_nothing(monkeypatch):
    recorded, record = [], ExperimentRun.record

    def counted(self, key, result):
        recorded.extend(key[1])
        record(self, key, result)

    monkeypatch.setattr(ExperimentRun, "record", counted)
    text = QUENCH + "shots=12"

    async def visits():
        run = start(text)
        await watch(run, until=lambda: run.done)
        await asyncio.sleep(1)
        assert 0 < run.done < 12 and not run.ended
        return await asyncio.gather(*(watch(start(text)) for _ in range(3)))

    first, *others = asyncio.run(visits())
    assert others == [first, first] and sorted(recorded) == list(range(12))
    alone = Draft.parse(text).experiment().run()
    assert first.results.data["populations"].values == pytest.approx(
        alone["populations"].values, abs=1e-6
    )


def test_a_short_experiment_does_not_wait_for_the_end_of_a_long_one():
    async def visits():
        long = start(QUENCH.replace("duration=8", "duration=1") + "shots=1200")
        with long.while_watched():
            await watch(long, until=lambda: long.done)
            short = await watch(start(QUENCH), until=lambda: start(QUENCH).done)
            return short.done, long.done

    short, long = asyncio.run(visits())
    assert short == 1 and long < 1200


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("dim=3\nintervals=512\n[imprint]\nphase=x", "allows 2,097,152 points"),
        ("dim=3\nintervals=64\n[hold]\nduration=1", "262,144 points.*single mode"),
        ("dim=3\nintervals=scan n: 16, 64\n[hold]\nduration=1", "262,144 points"),
        (QUENCH + "shots=100000", "100,000 runs"),
        (QUENCH + "shots=2000\nsamples=100\nmeasure=density", r"data would take \d+ MB"),
        ("[pulse]\nangle=1\n" * 31, "31 steps"),
    ],
)
def test_what_is_too_large_for_a_server_is_refused_before_any_work(text, error):
    run = ended(text)
    assert run.done == 0
    with pytest.raises(ValueError, match=error):
        raise ValueError(run.error)


def test_an_endless_experiment_is_stopped_and_says_so(monkeypatch):
    monkeypatch.setenv(limits.EXPERIMENT_VARIABLE, "1")
    run = ended(QUENCH.replace("duration=8", "duration=1e5\nextra=sin(t)*x"))
    assert "1 s of computing, which was not enough" in run.error


def test_a_job_is_stopped_in_its_worker_by_the_time_limit_and_the_worker_goes_on(monkeypatch):
    monkeypatch.setenv(limits.EXPERIMENT_VARIABLE, "1")
    monkeypatch.setenv(limits.WORKERS_VARIABLE, "1")
    endless = (
        "[pulse]\nangle=1\n[hold]\nduration=scan T: 3000, 6000 s\nq=1\n[run]\nmodel=single-mode"
    )

    async def visits():
        run = await watch(start(endless))
        assert start(endless) is run  # with whatever data it has, and no new allowance
        monkeypatch.setenv(limits.EXPERIMENT_VARIABLE, "100")
        return run, await watch(start(QUENCH))

    stopped, next_one = asyncio.run(visits())
    assert "which was not enough" in stopped.error
    assert (next_one.error, next_one.done) == ("", 1)


def work_until_cancelled(marker):
    marker.touch()
    while True:
        check_cancelled()


def test_a_job_in_a_worker_is_cancelled_with_its_caller_and_its_time_counts(monkeypatch, tmp_path):
    monkeypatch.setenv(limits.WORKERS_VARIABLE, "1")
    monkeypatch.setattr(worker_pool, "_FIRST_WORKERS", 1)

    async def cancel():
        runner = JobRunner(1000, processes=True)
        worker, left = await runner.compute(os.getpid), runner.seconds_left
        task = asyncio.create_task(runner.compute(partial(work_until_cancelled, tmp_path / "a")))
        while not (tmp_path / "a").exists():
            await asyncio.sleep(0.01)
        task.cancel()
        await asyncio.wait([task], timeout=60)
        assert task.cancelled() and runner.seconds_left < left
        assert await runner.compute(os.getpid) == worker != os.getpid()
        with pytest.raises(ValueError, match="atoms") as refusal:
            await runner.compute(partial(sl.Condensate, atoms=-1))
        assert refusal.value.message.parameter == "atoms"

    asyncio.run(cancel())


def test_without_memory_for_a_worker_an_experiment_runs_in_the_server(monkeypatch):
    monkeypatch.setenv(limits.WORKERS_VARIABLE, "2")
    monkeypatch.setattr(worker_pool, "free_memory", lambda: 3e8)
    run = ended(QUENCH.replace("duration=8", "duration=0.1"))
    assert run.results.data["status"] == "finished"


@pytest.mark.parametrize("model", ["full", "single-mode"])
def test_a_shot_that_is_played_is_the_shot_of_the_data(model):
    text = QUENCH.replace("q=0", "q=scan q: 0, 0.1") + f"shots=3\nmodel={model}"

    async def visit():
        run = await watch(start(text))
        return run.results.data, await run.shot({"q": 1, "shot": 2})

    data, record = asyncio.run(visit())
    last, ends = record.states[-1], data["populations"].isel(q=1, time=-1, component=0).values
    share = (abs(last.psi[0]) ** 2).sum() * last.problem.grid.cell_volume
    assert (record.status, last.time) == ("finished", pytest.approx(8))
    assert share == pytest.approx(last.populations[0], rel=1e-4)
    half_atoms = (
        data["noise_modes"].isel(q=1).item() / 2 / 20000 if model == "full" else 0.5 / 20000
    )
    assert np.abs(ends - (share - half_atoms)).argmin() == 2
    assert ends[2] == pytest.approx(share - half_atoms, abs=2e-6)
