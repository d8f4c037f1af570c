"""Frames packed into batches, and uploads in pieces."""

import asyncio
import base64
import random
import re
from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.plots.lines import LinePlot
from spinlab.plots.planes import cross_section, image_plots
from spinlab.plots.state import Picture
from spinlab.plots.style import Line
from spinlab.ui.runtime import component
from spinlab.ui.runtime.channel import Channel
from spinlab.ui.runtime.frame_source import FrameSource
from spinlab.ui.runtime.frames import Frame, frame_batch
from spinlab.ui.runtime.packets import Uploads, parts_of
from spinlab.ui.runtime.streamer import Streamer


def column(batch, frame, *names):
    ((header, blob),) = parts_of(batch.packed)
    number, *shape = header["frames"][frame]["plots"]["slot"]["sources"][names[0]][names[1]]
    array = header["arrays"][number]
    values = np.frombuffer(blob, array["type"], np.prod(shape), array["offset"]).reshape(shape)
    if "step" not in array:
        return values
    return np.where(values == 65535, np.nan, array["low"] + array["step"] * values)


def test_a_growing_history_is_stored_once_and_each_frame_reads_its_own_part():
    x, y = np.random.default_rng(1).random((2, 5000))
    lines, ends = (Line("a", "#000000"), Line("b", "#000000")), [0, 10, 3000, 20, 5000]
    plots = [LinePlot(lines, "x", "y", {"a": (x[:n], y[:n]), "b": (x[:n], -y[:n])}) for n in ends]
    batch = frame_batch((i, Frame({"slot": plot})) for i, plot in enumerate(plots))
    for i, n in enumerate(ends):
        np.testing.assert_array_equal(column(batch, i, "a", "y"), y[:n])
        np.testing.assert_array_equal(column(batch, i, "b", "y"), -y[:n])
        np.testing.assert_array_equal(column(batch, i, "b", "x"), x[:n])
    assert len(batch.packed) < 1.05 * 3 * x.nbytes and len(batch.figures) == 1


def test_a_draft_image_keeps_five_digits_and_its_gaps():
    result, picture = (
        sl.Condensate(dim=2, trap=(50, 70, 1000), magnetization=0.5).solve(),
        Picture(),
    )
    plot = image_plots(result, cross_section(result, picture), picture)[0]
    plot = replace(plot, values=np.where(plot.values > 1e-9, plot.values, np.nan))
    image = column(frame_batch([(0, Frame({"slot": plot}, draft=True))]), 0, "image", "image")
    np.testing.assert_allclose(image, plot.values.T, atol=1e-5 * plot.top)


def pieces_of(data, size, **more):
    return [
        {"key": "table", "name": "v.csv", "size": len(data), "offset": offset, **more}
        | {"data": base64.b64encode(data[offset : offset + size]).decode()}
        for offset in range(0, len(data), size)
    ]


@pytest.mark.parametrize("seed", range(5))
def test_pieces_are_joined_by_their_offsets_in_any_order_and_mixture(seed):
    chance, uploads = random.Random(seed), Uploads()
    files = [chance.randbytes(1000), chance.randbytes(1000)]
    pieces = [piece for n, data in enumerate(files) for piece in pieces_of(data, 90, number=n)]
    chance.shuffle(pieces)
    whole = [uploads.add(piece, 2000) for piece in [pieces[0], *pieces]]
    assert sorted(filter(None, whole)) == sorted(files)


@pytest.mark.parametrize(
    "change", [{"offset": 5}, {"offset": 95}, {"offset": -1}, {"offset": "x"}, {"data": "?"}]
)
def test_a_piece_that_does_not_fit_is_refused(change):
    uploads, (first, second, *_) = Uploads(), pieces_of(bytes(100), 10)
    uploads.add(first, 1000)
    with pytest.raises(ValueError, match="did not arrive whole"):
        uploads.add(second | change, 1000)


@pytest.mark.parametrize("name", ["app.js", "saved.js"])
def test_the_modules_can_share_one_scope(name):
    script = component.script(name)
    names = re.findall(r"(?m)^(?:async )?(?:function\*?|const|let) (\w+)", script)
    assert len(names) == len(set(names)) and not re.search(r"(?m)^(import|export) ", script)


def test_a_state_that_lasts_beyond_the_horizon_is_still_sent():
    class SlowSteps(FrameSource):
        def compute_next(self, budget):
            return None, 30.0, 0

    async def watch():
        channel, second_batch = Channel("", dict, print), asyncio.Event()
        batches = []

        def send_batch(batch, **_):
            batches.append(batch)
            if len(batches) == 2:
                second_batch.set()

        channel.send_batch = send_batch
        streamer = Streamer(channel, SlowSteps(), lambda _: None)
        streamer.configure("look", lambda _: Frame(), 1.0, visible=True)
        await asyncio.wait_for(second_batch.wait(), 60)
        streamer.close()
        return [state.at for state in streamer.source.computed_states]

    assert asyncio.run(watch()) == [0, 30]
