"""A labelled table that fills in as independent jobs end, and whose file lets it go on after a stop.

An entry is one place along its axes: a point of a sweep, or one run of an experiment.
"""

import json
import math
import signal
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from spinlab.core.messages import InputError, Message, Name, PerInterface, Phrase, Wording
from spinlab.core.progress import progress_bar
from spinlab.files import dataset_labels, netcdf, saving
from spinlab.parsing.text_files import FilePath
from spinlab.studies.axes import Axis
from spinlab.studies.parallel import Job, run_jobs

Index = tuple[int, ...]
_SAVE_EVERY = 1.0  # seconds, or ten times what saving takes
_TRIED_AGAIN = ("pending", "stopped", "failed", "")  # on resuming; xarray's `where` leaves the last


class LabelledTable(ABC):
    """`table` has a `status` and `warnings` for each entry, which is "pending" until its job has run.

    `sizes` holds the length of each axis, and `done` of the `total` entries are not pending.
    """

    kind: ClassVar[str]  # "sweep" or "experiment"
    entries: ClassVar[str]  # what its entries are called
    success: ClassVar[tuple[str, str]]  # the status of an entry that went well, and its verb
    if_killed: ClassVar[Any]  # the result of a job whose worker is killed

    def __init__(self, axes: Mapping[str, Axis], attributes: Mapping[str, Any]) -> None:
        self.sizes = {name: len(axis.labels) for name, axis in axes.items()}
        self.done, self.total = 0, math.prod(self.sizes.values())
        self.table = xr.Dataset(
            coords={name: (name, *axis) for name, axis in axes.items()},
            attrs=netcdf.format_attributes(self.kind) | dict(attributes),
        )
        self._blanks: dict[Any, Any] = {}
        # The warnings with their parts. The table has only their text, since xarray saves no more.
        self._messages: dict[Index, Message] = {}
        # Set while another program holds the file open, so that the table is saved beside it.
        self._in_use: saving.FileInUseError | None = None
        self._executor_warnings: list[str] = []
        self._lock = threading.Lock()  # held while the table is changed or saved
        # Takes how many entries' worth of a running job is done.
        self._show_progress: Callable[[float], None] = lambda _: None

    @abstractmethod
    def jobs(self) -> Mapping[Any, Job]:
        """What can be done next, by any key. The work is complete when there is nothing."""

    @abstractmethod
    def record(self, key: Any, result: Any, /) -> None:
        """Enter a job's result in the table."""

    @abstractmethod
    def _take_over(self, stored: xr.Dataset) -> None:
        """Go on from the table of a file, whose axes and variables are ours."""

    def _add_variable(
        self, name: str, blank: Any, inner: Mapping[str, int], attributes: Mapping[str, str]
    ) -> None:
        """With `blank` in every entry. `inner` has the sizes of the variable's own dimensions."""
        sizes, self._blanks[name] = self.sizes | dict(inner), blank
        values = np.full(tuple(sizes.values()), blank, object if isinstance(blank, str) else None)
        self.table[name] = (tuple(sizes), values, attributes)

    def _set_status(self, index: Index, status: str, warning: str) -> None:
        """Call it after the entry's values are in, so that Ctrl-C cannot leave half an entry."""
        if isinstance(warning, Message) and warning:
            self._messages[index] = warning
        self.table.variables["warnings"].values[index] = str(warning)
        self.table.variables["status"].values[index] = status
        self.done += 1

    def snapshot(self, wording: Wording) -> xr.Dataset:
        """A copy of the table so far, with its warnings in these words."""
        table = self.table.copy(deep=True)
        for index, message in self._messages.copy().items():
            table.variables["warnings"].values[index] = wording.text(message)
        return table

    def _warned_entries(self) -> list[Index]:
        warned = (self.table["warnings"].values != "") & (self.table["status"].values != "stopped")
        return list(map(tuple, np.argwhere(warned).tolist()))

    def first_warning(self) -> Message:
        """That of the first entry that has one."""
        index = self._warned_entries()[0]
        return self._messages.get(index) or Message(self.table["warnings"].values[index])

    def cautions(self) -> list[str]:
        """The warnings on the work as a whole."""
        status, (success, verb) = self.table["status"].values, self.success
        of_all = f"of {self.total:,} {self.entries}"
        sentences = [] if self._in_use is None else [str(self._in_use.strerror)]
        sentences += self._executor_warnings
        if left := np.isin(status, ("pending", "stopped")).sum():
            sentences.append(f"The {self.kind} was stopped with {left:,} {of_all} to go.")
        if not (warned := self._warned_entries()):
            return sentences
        first = self.first_warning()
        if not self.sizes:
            return [*sentences, first]
        opening: list[Phrase] = [
            f"{len(warned):,} {of_all} have warnings and ",
            f"{np.count_nonzero(status != success) - left:,} did not {verb}",
            PerInterface("; see the table's status and warnings", app=""),
        ]
        for number, (dim, i) in enumerate(zip(self.sizes, warned[0], strict=True)):
            label = f" = {self.table[dim].values[i]} {self.table[dim].attrs.get('units', '')}"
            opening += [
                ", " if number else ". At ",
                PerInterface(dim, app=Name(dim)),
                label.rstrip(),
            ]
        return [*sentences, Message((*opening, ": ", first))]

    def _identity_of(self, table: xr.Dataset) -> dict[str, Any]:
        """All that decides a table's numbers, in named parts."""
        return dict(json.loads(table.attrs.get("identity", "{}")))

    def resume(self, file: FilePath) -> None:
        """Take over what a file holds, by its labels. A file of other work is refused.

        Entries that failed are pending again, since the cause may be gone.
        """
        stored = netcdf.read(file)
        is_our_kind = stored.attrs["spinlab_kind"] == self.kind
        ours = self._identity_of(self.table)
        if (theirs := self._identity_of(stored) if is_our_kind else {}) != ours:
            other = " and ".join(n for n in ours | theirs if ours.get(n) != theirs.get(n))
            cause = f"something other than this {self.kind}: one that differs in its {other}"
            way_out = "To resume, repeat the call that began it; otherwise choose another file"
            if (version := stored.attrs["spinlab_version"]) != self.table.attrs["spinlab_version"]:
                way_out = f"spinlab {version} wrote it, and may have recorded less. {way_out}"
            raise InputError(
                f"{file} holds {cause if theirs else 'something else'}, and is left as it is.",
                f"{way_out}, or delete that one.",
                "other work",
                "file",
            )
        try:
            if all(stored.sizes.get(dim, 1) for dim in self.sizes):
                self._take_over(self._on_our_axes(stored))
        except dataset_labels.AlteredError as error:
            raise dataset_labels.altered_error(file, error) from None
        self.done = int(np.sum(self.table["status"].values != "pending"))

    def _on_our_axes(self, stored: xr.Dataset) -> xr.Dataset:
        """A stored table on our axes, and blank where an entry is missing or is to be tried again."""
        found = np.ones(tuple(self.sizes.values()), bool)
        for axis, dim in enumerate(self.sizes):
            places = _places(dim, self.table[dim].values, dataset_labels.labels(stored, dim))
            stored = (stored if dim in stored.dims else stored.expand_dims(dim)).isel({dim: places})
            stored.coords[dim] = self.table[dim].variable
            np.moveaxis(found, axis, 0)[places < 0] = False
        for inner in {"component", "time", "mode"} & self.table.sizes.keys() - self.sizes.keys():
            stored = dataset_labels.reordered(stored, inner, self.table[inner].values)
        for name, ours in self.table.data_vars.items():
            values = dataset_labels.values(stored, str(name), *map(str, ours.dims))
            stored[name] = (ours.dims, values, ours.attrs)
        found &= ~np.isin(stored["status"].values, _TRIED_AGAIN)
        kept = xr.DataArray(found, dims=tuple(self.sizes))
        for name, variable in stored.data_vars.items():
            blank = self._blanks.get(name, np.nan)
            kind = object if isinstance(blank, str) else np.result_type(variable, blank)
            stored[name] = variable.where(kept, blank).astype(kind)
        return stored.transpose(*self.sizes, ...).assign_attrs(self.table.attrs)

    def _save(self, file: FilePath) -> None:
        """Write the table, unless nothing has succeeded: that file would block a corrected call.

        While another program holds the file open, the latest table is saved beside it.
        """
        with self._lock:
            if np.isin(self.table["status"].values, ("failed", "pending")).all():
                return
            content = netcdf.to_bytes(self.table)
        earlier, self._in_use = self._in_use, None
        try:
            saving.write_atomically(file, [content])
        except saving.FileInUseError as error:
            self._in_use = error
        if earlier is not None and earlier.kept != getattr(self._in_use, "kept", None):
            with suppress(OSError):
                earlier.kept.unlink()

    def run(
        self,
        executor: Executor | None,
        file: FilePath | None,
        progress: bool | None,
        resume: bool = True,
    ) -> None:
        """Do the pending jobs, and keep `file` up to date. Ctrl-C stops without an error.

        With `resume`, an existing file supplies its results; otherwise it is overwritten.
        """
        if file is not None:
            saving.require_netcdf_name(file)
        with saving.sole_writer(file), _exit_on_sigterm(), progress_bar(progress) as show:
            if file is not None and resume and saving.require_writable(file).exists():
                self.resume(file)
            first = self.done
            self._show_progress = lambda more: show(
                (self.done - first + more) / (self.total - first), f"{self.done} of {self.total}"
            )
            with _saver(None if file is None else partial(self._save, file)) as save_soon:
                try:
                    self._do_jobs(executor, save_soon)
                except KeyboardInterrupt:
                    pass
                finally:
                    if self.done > first:
                        save_soon()

    def _do_jobs(self, executor: Executor | None, save_soon: Callable[[], None]) -> None:
        warn = self._executor_warnings.append
        while jobs := self.jobs():
            with closing(run_jobs(jobs, executor, if_killed=self.if_killed, warn=warn)) as results:
                for key, result in results:
                    with self._lock:
                        self.record(key, result)
                    self._show_progress(0)
                    save_soon()


def _places(dim: str, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The index of each of our labels among the stored ones, or −1 if it is missing."""
    wanted, found = ours.tolist(), theirs.tolist()
    if wanted == found:  # a label may occur twice
        return np.arange(len(wanted))
    if others := set(found) - set(wanted):
        raise dataset_labels.AlteredError(
            f"{dim} has the value {others.pop()!r}, which is not of this sweep or scan"
        )
    place = {label: number for number, label in enumerate(found)}
    return np.array([place.get(label, -1) for label in wanted])


@contextmanager
def _saver(save: Callable[[], None] | None) -> Iterator[Callable[[], None]]:
    """Yield a function that asks for a save, which a thread does while the next job runs.

    The thread rests after each save, until the block ends. Its errors are raised in the block.
    """
    ended, saves = threading.Event(), list[Future[None]]()

    def save_and_rest(save: Callable[[], None]) -> None:
        began = time.monotonic()
        save()
        ended.wait(max(_SAVE_EVERY, 10 * (time.monotonic() - began)))

    def save_soon() -> None:
        while saves and saves[0].done():
            saves.pop(0).result()
        if save and (not saves or saves[-1].running() or saves[-1].done()):
            saves.append(saver.submit(save_and_rest, save))

    with ThreadPoolExecutor(1, "spinlab-save") as saver:
        try:
            yield save_soon
        finally:
            ended.set()
    if saves:
        saves[-1].result()


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM, as at the end of a cluster job, into an exit that runs `finally` clauses."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
