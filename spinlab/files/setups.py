"""A set-up as a small TOML file. An error in one names its line."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from spinlab.core import checks
from spinlab.core.messages import InputError, emit_warnings, message_of
from spinlab.core.potentials import Tabulated
from spinlab.files.saving import save_file
from spinlab.model.condensate import Condensate
from spinlab.model.description import (
    RUN,
    START,
    Description,
    has_scan,
    require_no_function,
    with_key_names,
)
from spinlab.model.parameters import checked, checked_values
from spinlab.parsing.numbers import is_ambiguous, unambiguous
from spinlab.parsing.potential_file import read_potential
from spinlab.parsing.text_files import FilePath, builtin_str, decode, read_bytes, require_size

MAX_BYTES = 1_000_000
_HEADING = "# A spinlab set-up: trap in Hz, field in gauss, the rest in trap units.\n"
_LINE_WIDTH = 88  # characters of a list that is written on one line
_ODD_SPACES = "[\u00a0\u2000-\u200a\u202f\u3000]"  # no-break, thin and wide ones
_DEEPEST = 12  # levels of tables and lists; a scan of lists in a step has 6
_LONGEST_LINE = 8000  # room for the longest formula, escaped; the TOML reader is slow on huge keys


def is_setup(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".toml"


def toml_value(key: str, value: Any) -> str:
    """A value on the right of `key = `, on one line unless it is a long list."""
    if isinstance(value, dict):
        pairs = (_assignment(k, v, key) for k, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        items = [toml_value(key, item) for item in value]
        if sum(len(item) + 2 for item in items) <= _LINE_WIDTH:
            return f"[{', '.join(items)}]"
        count = max(_LINE_WIDTH // (max(map(len, items)) + 2), 1)
        rows = (", ".join(items[i : i + count]) for i in range(0, len(items), count))
        return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    line = tomli_w.dumps({"v": "none" if value is None else value})
    return unambiguous(key, line.removeprefix("v = ").rstrip("\n"))


def _assignment(key: str, value: Any, parameter: str | None = None) -> str:
    """key = value. The `parameter` is that of the whole table, if the key lies within one."""
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + toml_value(parameter or key, value)


def setup_text(table: Mapping[str, Any]) -> str:
    """The file of a set-up, which is given as `Description.as_dict` returns it."""
    require_no_function(
        table,
        "a Python function cannot be saved, since a file holds no code. Write it as ramp and hold "
        "steps, or for formula, extra and rabi as a formula in t, such as '0.5*sin(2*t)'.",
    )
    start = {key: value for key, value in table.items() if value is not None}
    steps, run = start.pop("steps") if start.get("steps") else [], start.pop("run", {})
    parts = [(_HEADING, start), *(("\n[[steps]]\n", step) for step in steps)]
    if run:
        parts.append(("\n[run]\n", run))
    return "".join(
        heading + "".join(f"{_assignment(k, v)}\n" for k, v in values.items())
        for heading, values in parts
    )


def save_setup(description: Description, path: FilePath, overwrite: bool) -> None:
    """Write it, with each table named relative to the set-up's folder."""
    if not is_setup(path):
        raise ValueError(f"The name of a set-up must end in .toml, got {path}.")
    folder = Path(path).expanduser().resolve().parent

    def relative_name(table: FilePath | Tabulated) -> str:
        file = Path(table.name if isinstance(table, Tabulated) else table).expanduser().resolve()
        name = os.path.relpath(file, folder) if file.drive == folder.drive else file
        return Path(name).as_posix()

    data = setup_text(description.with_tables(relative_name).as_dict()).encode()
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"This set-up would take {len(data) / 1e6:.1f} MB, and one of over "
            f"{MAX_BYTES / 1e6:g} MB cannot be loaded. Use fewer steps or scan values."
        )
    kind = "set-up" if description.steps is None else "set-up with steps"
    save_file(path, kind, [data], overwrite)
    emit_warnings(
        f"A set-up only names its table, and there is no file {table.name} with these values."
        for table in description.tables()
        if isinstance(table, Tabulated) and not _is_in_its_file(table)
    )


def _is_in_its_file(table: Tabulated) -> bool:
    with suppress(ValueError, OSError):
        return read_potential(table.name) == table
    return False


@dataclass(frozen=True)
class SetupFile:
    """A set-up's TOML before any check of its values. `name` and `lines` are for its errors."""

    name: str
    lines: list[str]
    table: dict[str, Any]

    @property
    def is_experiment(self) -> bool:
        """Whether it has steps or scans."""
        return bool({"steps", "run"} & self.table.keys()) or any(map(has_scan, self.table.values()))

    def description(self) -> Description:
        """With the path of each table, which the file gives relative to its own folder."""
        folder = Path(self.name).expanduser().resolve().parent

        def path_of(name: Any) -> str:
            name = checked("potential_file", name).replace("\\", "/")
            return str(folder / Path(name).expanduser())

        return Description.from_dict(self.table).with_tables(path_of)

    def parameters(self, find_table: bool = False) -> dict[str, Any]:
        """The checked parameters of a set-up without steps or scans. No other file is opened."""
        if self.is_experiment:
            raise ValueError(
                f"{self.name} is an experiment: it has steps or scans. Run it with `spinlab run "
                f"{self.name}`. To use its starting cloud alone, make a copy without them."
            )
        with self.naming_lines():
            description = self.description() if find_table else Description.from_dict(self.table)
            return checked_values(description.start)

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """An error in this block gets the file's name, and the line of the key at fault."""
        try:
            yield
        except ValueError as error:
            message = message_of(error)
            line = self._line_of(getattr(error, "step", START), message.parameter)
            place = f"{self.name}, line {line}: " if line else f"{self.name}: "
            cause = place, with_key_names(message)
            raise InputError(cause, kind=message.kind, parameter=message.parameter) from None

    def _line_of(self, step: int, key: str | None) -> int | None:
        """Where this key of this step is set, or else where the step begins."""
        if step == START:
            return self._first_line(key)
        if step == RUN:
            return self._first_line(key, run := self._first_line("run") or 1) or run
        # A step begins at its [[steps]], or at its `do` in a list of tables.
        begins = re.compile(r"""^\s*\[\[\s*["']?steps["']?\s*\]\]|[{,]\s*["']?do["']?\s*=""")
        lines = enumerate(self.lines, 1)
        starts = [n for n, line in lines for _ in begins.finditer(line.partition("#")[0])]
        if len(starts) != len(self.table["steps"]):
            return self._first_line("steps")
        first, following = (*starts, len(self.lines) + 1)[step - 1 : step + 1]
        return self._first_line(key, first, max(following - 1, first)) or first

    def _first_line(self, key: str | None, first: int = 1, last: int | None = None) -> int | None:
        """The number of the first line, from `first` to `last`, that sets this key."""
        opening = r"(?:^\s*(?:\[+\s*(?:steps\.)?)?|^[^#]*[{,]\s*)"
        sets = re.compile(rf"{opening}[\"']?{re.escape(str(key))}[\"']?\s*[=.\]]")
        numbered = enumerate(self.lines[first - 1 : last], first)
        return next((number for number, line in numbered if sets.match(line)), None)


class _FloatText(str):
    """A bare number as it was written, since 10.000 is ten thousand in much of the world."""


def _with_floats(key: str, value: Any, depth: int = 0) -> Any:
    """With each `_FloatText` as a float, but for a count, where it stays text and is refused."""
    if depth > _DEEPEST:
        raise RecursionError("its tables and lists are nested too deeply")
    if isinstance(value, dict):
        keys = {name: key if name == "values" else name for name in value}  # a scan's are its key's
        return {name: _with_floats(keys[name], one, depth + 1) for name, one in value.items()}
    if isinstance(value, list):
        return [_with_floats(key, item, depth + 1) for item in value]
    if isinstance(value, _FloatText):
        return builtin_str(value) if is_ambiguous(key, value) else float(value)
    return value


def _table_in(text: str) -> dict[str, Any]:
    """The TOML's values. Text that was copied from a web page gets a second try."""
    try:
        return tomllib.loads(text, parse_float=_FloatText)
    except tomllib.TOMLDecodeError:
        unfenced = re.sub(r"(?m)^```\w* *$", "", text)
        return tomllib.loads(re.sub(_ODD_SPACES, " ", unfenced), parse_float=_FloatText)


def parse_toml(data: bytes, name: str) -> SetupFile:
    """Decode and parse the bytes of the set-up `name`. No other file is opened."""
    require_size(name, len(data), MAX_BYTES)
    if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        raise ValueError(f"{name} is a saved result, not a set-up. Give a TOML file.")
    text = decode(data, name)
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if len(line) > _LONGEST_LINE and not line.lstrip().startswith("#"):
            raise ValueError(
                f"{name}, line {number}: the line is too long to be a parameter. Break a long list "
                f"into lines of at most {_LONGEST_LINE:,} characters."
            )
    try:
        table = _with_floats("", _table_in(text))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
        raise ValueError(
            f"{name} is not valid TOML: {error}, in {checks.quote(line.strip())}. {_advice(line, error)}"
        ) from None
    if not table:
        raise ValueError(f"{name} sets nothing. A set-up has lines such as atoms = 10_000.")
    return SetupFile(name, lines, table)


def _advice(line: str, error: Exception) -> str:
    """The way out for a line that is not TOML."""
    if "\\" in line:
        return "Write a path with forward slashes, or put it in single quotes."
    if re.match(r"\s*\[+\s*steps", line):
        return "Begin each step with [[steps]], in double brackets."
    if "overwrite" in str(error):  # tomllib has one kind of error for all
        return "A key is given twice. Give it once, and begin each further step with [[steps]]."
    if re.search("[“”„‘’]", line):
        return 'Use straight quotes, as in species = "Na23".'
    if re.fullmatch(r"[^=]*=\s*[-+]?[0-9]+,[0-9]+\s*(#.*)?", line):
        return 'Write a decimal point, as in 0.5, or put the number in quotes: "0,5".'
    return (
        'Write one key = value on a line, as in atoms = 10_000, species = "Na23" or '
        'trap = [20, 400, 400]. A unit needs quotes: q = "-20 Hz".'
    )


def read_setup(path: FilePath) -> SetupFile:
    return parse_toml(read_bytes(path, MAX_BYTES), str(path))


def parse_setup(data: bytes, name: str) -> dict[str, Any]:
    """The checked parameters in the bytes of a set-up without steps. No other file is opened."""
    return parse_toml(data, name).parameters()


def load_setup(path: FilePath) -> Condensate:
    """The Condensate of a set-up without steps."""
    return Condensate(**read_setup(path).parameters(find_table=True))
