"""Make the README's pictures from the running app: `make screenshots`."""

import io
from pathlib import Path
from typing import Any

from PIL import Image

from benchmarks.harness import chromium, panel_serve

HERE = Path(__file__).parent
SIZE = {"width": 1366, "height": 768}
STILLS = {
    "lab": ("species=Na23&magnetization=0.3&lattice_depth=10&speed=16", "Converged"),
    "slices": (
        "species=Na23&dim=3&trap=200+200+200&lattice_depth=100&lattice_period=2&theme=dark",
        "Converged",
    ),
    "phases": ("page=sweep&species=Na23", "Done"),
}


def picture(page: Any) -> Image.Image:
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def main() -> None:
    with panel_serve() as server, chromium() as browser:
        page = browser.new_page(viewport=SIZE)
        page.set_default_timeout(120_000)
        for name, (query, word) in STILLS.items():
            page.goto(server.url(query))
            page.locator(".banner b").get_by_text(word).wait_for()
            page.wait_for_timeout(3000)
            picture(page).save(HERE / f"{name}.png", optimize=True)

        page.goto(server.url("species=Na23&kappa=0.4&speed=0.5"))
        page.get_by_text("Running").wait_for()
        page.wait_for_timeout(1000)
        page.get_by_role("button", name="Restart").click()
        frames = []
        while not page.get_by_text("Converged").count():
            frames.append(picture(page).resize((956, 538), Image.Resampling.LANCZOS))
        frames = [*frames[:: max(1, len(frames) // 45)], picture(page).resize(frames[0].size)]
        palette = frames[len(frames) // 2].quantize(128, Image.Quantize.FASTOCTREE)
        first, *rest = (
            frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames
        )
        first.save(
            HERE / "flow.gif",
            save_all=True,
            append_images=rest,
            duration=[140] * len(rest) + [2000],
            loop=0,
        )


if __name__ == "__main__":
    main()
