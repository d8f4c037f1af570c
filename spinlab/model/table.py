"""Two columns of numbers, x and V, from text in any usual layout."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field
from spinlab.model.typed import MINUS_SIGNS

_DELIMITERS = (";", "\t", ",", "|", None)  # None is any run of spaces
_NUMBER = re.compile(r"[-+]?(?:[0-9][0-9.,'’\s]{0,60}|[.,][0-9]+)(?:[ed][-+]?[0-9]+)?", re.I)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}
_COMMENT = re.compile(r"(?:^|\s)(?:#(?![A-Z/0]{3})|//|!|%\s).*|^%.*")
_X_NAME = re.compile(r"(x|pos(ition)?)(?![a-z])", re.I)
_V_NAME = re.compile(r"(v|u|pot(ential)?)(?![a-z])", re.I)
_LAB_UNIT = re.compile(r"[\s(\[/_]([µμunm]?m|microns?|[µμun]k|k?hz|j|ev)[)\]]?$", re.I)
_LONGEST_LINE = 10_000

Row = tuple[int, list[str]]


def read_columns(text: str, name: str) -> tuple[Field, Field, np.ndarray]:
    """x, V and each row's line number. Titles, a header, comments and blank rows are passed over."""
    text = text.translate(MINUS_SIGNS) if not text.isascii() else text
    delimiter = max(_DELIMITERS, key=partial(_fitness, text))
    header: Row = (0, [])
    for row in _rows(text, delimiter):
        if _is_data(row[1]) or _is_damaged_data(row[1]):
            break
        header = row
    else:
        raise ValueError(
            f"{name} holds no rows of two numbers. It needs columns x and V, separated by commas, "
            "semicolons, tabs or spaces."
        )
    if not header[0]:
        header = _commented_header(text, row[0], delimiter)
    columns, width = _columns(header, row, name)

    def body() -> Iterator[Row]:
        return (r for r in _rows(text, delimiter) if r[0] >= row[0] and r[1] != header[1])

    mark = _decimal_mark(body(), columns, name) if delimiter != "," or '"' in text else "."
    numbers, lines, footer = array("d"), array("q"), None
    for line, cells in body():
        if not any(_NUMBER.fullmatch(cell) for cell in cells):
            footer = footer or (line, cells)  # harmless, if no data follows
            continue
        if footer:
            line, cells = footer
        elif len(cells) > width:
            raise ValueError(
                f"{name}, line {line}: there are {len(cells)} values where other rows have {width}. "
                "With decimal commas, separate the columns by semicolons."
            )
        for label, column in zip("xV", columns, strict=True):
            cell = cells[column] if column < len(cells) else ""
            if not math.isfinite(value := _value(cell, mark)):
                cause = f"is {checks.shown(cell)}, not a finite number" if cell else "is missing"
                raise ValueError(
                    f"{name}, line {line}: {label} {cause}. Correct or remove that row."
                )
            numbers.append(value)
        lines.append(line)
    return np.array(numbers[::2]), np.array(numbers[1::2]), np.array(lines)


def _rows(text: str, delimiter: str | None) -> Iterator[Row]:
    number, position = 0, 0
    for match in re.finditer(r"[^\n]+", text):
        number += text.count("\n", position, match.start())
        position = match.start()
        cells = _cells(_COMMENT.sub("", match[0][:_LONGEST_LINE]), delimiter)
        if cells:
            yield number + 1, cells


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fitness(text: str, delimiter: str | None) -> tuple[int, int]:
    """How many of the first rows this delimiter reads as data, and with how few cells."""
    widths = [len(cells) for _, cells in islice(_rows(text, delimiter), 500) if _is_data(cells)]
    return len(widths), -sum(widths)


def _is_data(cells: list[str]) -> bool:
    return sum(not math.isnan(_value(cell, None)) for cell in cells) >= 2


def _is_damaged_data(cells: list[str]) -> bool:
    """A row with one bad value, which must not pass for a title such as "points, 129"."""
    if len(cells) != 2:
        return False
    wordless = not re.search(r"[^\W\d]", cells[0]) or cells[0].lower().strip("#+-") in (
        "nan",
        "inf",
        "n/a",
    )
    return bool(_NUMBER.fullmatch(cells[0]) or (wordless and _NUMBER.fullmatch(cells[1])))


def _commented_header(text: str, first_line: int, delimiter: str | None) -> Row:
    """The header that numpy.savetxt writes behind a #."""
    above = [line for line in text.split("\n", first_line)[: first_line - 1] if line.strip()]
    return (
        (first_line - 1, _cells(above[-1][:200].lstrip("#%!/ "), delimiter)) if above else (0, [])
    )


def _columns(header: Row, first: Row, name: str) -> tuple[tuple[int, int], int]:
    """Which columns hold x and V, and how many a row may have."""
    (header_line, labels), (line, cells) = header, first
    if len(labels) > len(cells):  # spaces split "x (a)" in two
        labels = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(labels))
    found = [[i for i, label in enumerate(labels) if p.match(label)] for p in (_X_NAME, _V_NAME)]
    filled = [i for i, cell in enumerate(cells) if cell]
    if all(len(f) == 1 for f in found) and len(labels) >= len(cells) > max(found[0] + found[1]):
        columns = (found[0][0], found[1][0])
    elif len(cells) == 2 or len(filled) == 2:
        columns = (0, 1) if len(cells) == 2 else (filled[0], filled[1])
    else:
        raise ValueError(
            f"{name}, line {line}: there are {len(cells)} columns, and no header says which are x "
            "and V. Keep two, or name them. With decimal commas, separate columns by semicolons."
        )
    for label in (labels[i] for i in columns if i < len(labels)):
        if _LAB_UNIT.search(label):
            raise ValueError(
                f"{name}, line {header_line}: the column {label!r} is in laboratory units. Give x "
                "in oscillator lengths and V in ħω, and take the unit out of the header."
            )
    return columns, max(len(cells), len(labels) if len(labels) >= len(cells) > 2 else 0)


def _decimal_mark(rows: Iterator[Row], columns: tuple[int, int], name: str) -> str:
    """Point or comma, from the first cell that can be read only one way."""
    doubtful = None
    for line, cells in rows:
        for cell in (cells[i] for i in columns if i < len(cells) and _NUMBER.fullmatch(cells[i])):
            mark = max(".,", key=cell.rfind)
            if mark in cell and not _GROUPED[mark].fullmatch(cell):
                return mark
            if "," in cell:
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise ValueError(
            f"{name}, line {doubtful[0]}: {doubtful[1]!r} is ambiguous, since the comma may group "
            "thousands or be a decimal point. Write the numbers with a decimal point."
        )
    return "."


def _value(cell: str, mark: str | None) -> float:
    """The number in a cell with this decimal mark (None for either), or NaN."""
    if mark is None:
        value = _value(cell, ".")
        return _value(cell, ",") if math.isnan(value) else value
    if not _NUMBER.fullmatch(cell):
        return math.nan
    if mark == ".":
        try:
            return float(cell)
        except ValueError:
            pass
    whole, _, fraction = cell.lower().replace("d", "e").partition(mark)
    group = "," if mark == "." else "."
    if _GROUPED[group].fullmatch(re.sub(r"['’\s]", group, whole)):
        whole = re.sub(r"[.,'’\s]", "", whole)
    try:
        return math.nan if "." in whole else float(f"{whole}.{fraction}" if fraction else whole)
    except ValueError:
        return math.nan
