"""A saved page for each classic experiment, and the picture on its card."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from spinlab.experiments.classics.definition import Classic
from spinlab.ui.export.table_pages import experiment_page
from website import classic_pictures, saved_page

# Further read-outs, by the classic's name. Without a scan or shots, only a picture in time can play.
_ALSO_MEASURED = {"coreless-vortex": ["density"]}


def write(classic: Classic, site: Path) -> None:
    """Run the classic, and write its page and its picture."""
    own = classic.experiment.run_options.get("measure", ())
    measure = [*_ALSO_MEASURED.get(classic.name, ()), *own]
    with ThreadPoolExecutor(1) as one_core:  # the site's other parts have the rest
        data = classic.run(measure=measure, executor=one_core, progress=False)
    path = site / "classics" / f"{classic.name}.html"
    saved_page.write(path, partial(experiment_page, data))
    classic_pictures.picture(classic, data).save(path.with_suffix(".png"), optimize=True)
