"""Read the columns x and V from a text table in any usual layout.

This module splits the cells, and finds where the data begin and end. Others choose the columns and
find the units.
"""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field
from spinlab.parsing import table_columns
from spinlab.parsing.numbers import GROUPED, MINUS_SIGNS, NUMBER, cell_value
from spinlab.parsing.table_columns import Layout, Row, is_numeric_header, names_x_and_v
from spinlab.parsing.table_units import Reading, find_units

_LONGEST_PREAMBLE = 200  # lines in which a title may hold numbers
_HEADER_LINES = 4  # above the data, which may label its columns: names, units, comments
_SAMPLE = 2500  # rows that decide the layout, and lines that are searched for units
_LONGEST_LINE = 10_000  # characters that are read, which bounds the time that the patterns take
_DELIMITERS = (";", "\t", ",", "|", None)  # None is any run of spaces
# What spreadsheets write for a failed formula, in any language: #DIV/0!, #NAME?, #N/A, #NV, #ЗНАЧ!
_SPREADSHEET_ERROR = (
    r"#(?:[^\s#a-z,;]{3,}[!?]|[^\Wa-z]/[^\Wa-z]\b|NV\b|(?i:div/0!)|GETTING_DATA"
    r"|##+(?=[,;\t][-+#0-9]))"
)
_FAILED_NUMBER = re.compile(
    rf"{_SPREADSHEET_ERROR}|#+|\w+:5[0-9][0-9]|NA|None|Indeterminate"
    r"|(?i:[-+]?(?:nan|inf|infinity|1\.#\w+)|null|missing)"
)
_COMMON_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
# What stands before the number in a title such as "points, 17".
_SETTING = re.compile(
    r"(?i)(?:.*[\s_])?n?(?:[nt]|nx|points|pts|rows|samples|count|size|atoms|depth|offset|version|run|year)|.*[:=]"
)
_COMMENT = re.compile(rf"(?:^|\s)(?:(?!{_SPREADSHEET_ERROR})#|//|!|%\s).*|^%.*")


def read_columns(text: str, name: str) -> tuple[Field, Field, np.ndarray, Reading]:
    """x, V and each row's line number in the order of the file `name`, and how it was read.

    Titles, headers, comments and blank rows are searched for units and otherwise skipped. A row
    that cannot be read raises a ValueError with its line number.
    """
    text = re.sub("&(micro|mu|#181|#956);", "µ", text).translate(MINUS_SIGNS)
    text = re.sub(r"(?<=[0-9.])\},[ \t]*\{", "\n", text)  # Mathematica's list of pairs
    if factor := re.search(r"(?m)^ *1\.0+e[-+][0-9]+(?= \*$)", text[:2000]):
        raise ValueError(
            f"{name} is a copy of MATLAB's display, which rounds and takes out the factor "
            f"{factor[0].strip()}. Save it with writematrix."
        )
    lines = _transposed_if_wide(text.rstrip("\n").split("\n"))
    delimiter = _find_delimiter(lines)
    head = list(islice(_rows(lines, delimiter), _SAMPLE))
    start = _first_data(head, name)
    first, cells = head[start]
    if len(cells) == 1:
        raise _bad_cell(name, first, "V", "")
    above = list(islice(_lines_above(first, lines, delimiter), _HEADER_LINES))[::-1]
    headers = [cells for _, cells in above if not _is_data(cells)]

    def body() -> Iterator[Row]:
        return (
            row for row in islice(_rows(lines, delimiter), start, None) if row[1] not in headers
        )

    sample = [head[start], *(row for row in head[start + 1 :] if _is_data(row[1]))]
    layout = table_columns.find_layout(above, sample, name)
    mark = _decimal_mark(body(), layout, name) if delimiter != "," or '"' in text else "."
    x, values, numbers = _numbers(body(), layout, mark, name)
    if start and _is_damaged_row(head[start - 1], above, x, values, layout):
        _numbers(iter(head[start - 1 : start + 1]), layout, mark, name)  # which refuses it
    prose = _remarks(above, sample, layout, delimiter) | _prose(lines, first, numbers[-1], layout)
    reading = find_units(layout.labels, prose, name)
    if layout.caution and not reading.length:
        reading.cautions.append(layout.caution)
    # A first row "0,1" is either a point or the header that pandas gives unnamed columns.
    has_names = any(names_x_and_v(title) for _, title in head[:start])
    if cells in (["0", "1"], ["1", "2"]) and not has_names and len(x) > 4:
        meanings = ["a point", "the columns' numbers"]
        if table_columns.first_point_is_outlier(x, values):
            x, values, numbers, meanings = x[1:], values[1:], numbers[1:], meanings[::-1]
        reading.notes.append(f"Line {first} of {name} was read as {', not as '.join(meanings)}.")
    elif layout.note:
        reading.notes.append(layout.note)
    if not layout.has_names:
        table_columns.require_x_first(x, values, name)
    return x, values, numbers, reading


def _rows(lines: list[str], delimiter: str | None) -> Iterator[Row]:
    """The number and the cells of every line that holds more than a comment."""
    for number, line in enumerate(lines, start=1):
        if line and (cells := _split(_COMMENT.sub("", line[:_LONGEST_LINE]), delimiter)):
            yield number, cells


def _split(line: str, delimiter: str | None) -> list[str]:
    """One line's cells, without quotes or trailing empty cells. A delimiter of None is spaces."""
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("'{}") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_delimiter(lines: list[str]) -> str | None:
    """The usual delimiter, or any sign between numbers, that reads the most rows as data."""

    def score(delimiter: str | None) -> tuple[int, int]:
        widths = [len(row) for _, row in islice(_rows(lines, delimiter), 500) if _is_data(row)]
        return len(widths), -sum(widths)  # of equals, the one with fewer cells wins

    signs = re.findall(r"""[0-9"]([^\w\s.,+\-"'`*^])[-+"0-9]""", "\n".join(lines[-250:])[-500:])
    return max((*_DELIMITERS, max(signs, key=signs.count, default=None)), key=score)


def _is_data(cells: list[str]) -> bool:
    """Whether at least two of a row's cells are numbers."""
    return sum(not math.isnan(cell_value(cell)) for cell in cells) >= 2


def _transposed_if_wide(lines: list[str]) -> list[str]:
    """A table whose x and V are two long rows, turned so that they are columns."""
    start = next((i for i, line in enumerate(lines) if line[:1] not in ("", "#", "%")), 0)
    if len(lines) - start not in (2, 3) or sum(map(len, lines)) > 1_000_000:
        return lines
    delimiter = _find_delimiter(lines)
    rows = [_split(line, delimiter) for line in lines[start:]]
    if not all(len(row) > 4 and _is_data(row) for row in rows):
        return lines
    return lines[:start] + ['"' + '";"'.join(row) + '"' for row in zip_longest(*rows, fillvalue="")]


def _decimal_mark(body: Iterator[Row], layout: Layout, name: str) -> str:
    """The decimal mark, "." or ",", from the first cell of x or V that shows it."""
    ambiguous = None
    for line, cells in body:
        for cell in filter(NUMBER.fullmatch, _x_and_v(cells, layout)):
            mark = max(".,", key=cell.rfind)
            if mark in cell and not GROUPED[mark].fullmatch(cell):
                return mark
            if "," in cell:
                ambiguous = ambiguous or (line, cell)
    if ambiguous:
        raise ValueError(
            f"{name}, line {ambiguous[0]}: {ambiguous[1]!r} is ambiguous, since the comma may group "
            "thousands or be a decimal point. Write the numbers with a decimal point."
        )
    return "."


def _x_and_v(cells: list[str], layout: Layout) -> list[str]:
    return [cells[column] if column < len(cells) else "" for column in layout.columns]


def _bad_cell(name: str, line: int, label: str, cell: str) -> ValueError:
    cause = f"is {checks.quote(cell)}, not a finite number" if cell else "is missing"
    return ValueError(f"{name}, line {line}: {label} {cause}. Correct or remove that row.")


def _numbers(
    body: Iterator[Row], layout: Layout, mark: str, name: str
) -> tuple[Field, Field, np.ndarray]:
    """x, V and the line number of each row. `mark` is the decimal mark."""
    numbers, lines, footer = array("d"), array("q"), None
    for line, cells in body:
        if not any(map(NUMBER.fullmatch, cells)) and not _has_failed(cells, layout):
            footer = footer or (line, cells)  # harmless, if no data follows
            continue
        if footer:
            line, cells = footer
        elif len(cells) > layout.width:
            raise ValueError(
                f"{name}, line {line}: there are {len(cells)} values where other rows have "
                f"{layout.width}. With decimal commas, separate the columns by semicolons."
            )
        for label, cell in zip("xV", _x_and_v(cells, layout), strict=True):
            if not math.isfinite(value := cell_value(cell, mark)):
                raise _bad_cell(name, line, label, cell)
            numbers.append(value)
        lines.append(line)
    return np.array(numbers[::2]), np.array(numbers[1::2]), np.array(lines)


def _has_failed(cells: list[str], layout: Layout) -> bool:
    """Whether x is what a program writes in place of a number that it could not compute.

    A remark may begin alike, as "#NOTE!" does. So V must fit too, unless the error is a common one.
    """
    x, v = _x_and_v(cells, layout)
    has_v = NUMBER.fullmatch(v) or _FAILED_NUMBER.fullmatch(v)
    return x in _COMMON_ERRORS or bool(has_v and _FAILED_NUMBER.fullmatch(x))


def _is_damaged_row(row: Row, above: list[Row], x: Field, values: Field, layout: Layout) -> bool:
    """Whether the last line above the data is no title, but a row whose x or V is no number.

    It is if its x has failed. Unless it names a setting, it also is if its one number continues its
    column, or stands right below the columns' names and is not the count of the rows.
    """
    line, cells = row
    pair = _x_and_v(cells, layout)
    numbers = np.array([cell_value(cell) for cell in pair])
    if _has_failed(cells, layout):
        return True
    is_title = "" in pair or _SETTING.fullmatch(pair[0]) or line != above[-1][0]
    if is_title or np.isnan(numbers).sum() != 1:
        return False
    is_below_names = layout.has_names and any(i in layout.labels for i, _ in above[-2:-1])
    if is_below_names and len(x) not in numbers:
        return True
    first, second = np.array([x[:2], values[:2]]).T[[0, -1]]
    continues = abs(numbers - (2 * first - second)) <= abs(second - first) / 2
    return bool(continues[numbers != 0].any())  # pandas heads a series without a name with 0


def _prose(lines: list[str], first: int, last: int, layout: Layout) -> dict[int, str]:
    """The lines around the data and the comments within it by number, without the labels."""
    prose = (
        (i, line[max(line.find("#"), 0) :] if first <= i <= last else line)
        for i, line in enumerate(lines, start=1)
        if line and ("#" in line or not first <= i <= last) and i not in layout.labels
    )
    return dict(islice(prose, _SAMPLE))


def _remarks(
    above: list[Row], sample: list[Row], layout: Layout, delimiter: str | None
) -> dict[int, str]:
    """The distinct texts in cells beside the data, where a spreadsheet often has its units."""
    filled = max(i + 1 for _, row in sample for i, c in enumerate(row) if NUMBER.fullmatch(c))
    headers = above if delimiter or layout.width > filled else []  # spaces also split "T (nK)"
    first = {" ".join(cells[filled:]): line for line, cells in headers}
    for line, cells in sample:
        words = [c for c in cells[min(layout.columns) :] if c and not NUMBER.fullmatch(c)]
        first.setdefault(", ".join(words), line)
    return {line: words for words, line in first.items()}


def _first_data(head: list[Row], name: str) -> int:
    """The index of the first row of data, even if it is damaged, so that it is not skipped."""
    named = False
    for index, (line, cells) in enumerate(head):
        below = [row for _, row in head[index + 1 : index + 1 + _LONGEST_PREAMBLE]]
        in_preamble = line <= _LONGEST_PREAMBLE
        if not (_is_data(cells) or _is_damaged(cells) or (in_preamble and _lacks_v(cells, below))):
            named = named or (in_preamble and names_x_and_v(cells))
        elif not (in_preamble and _is_title(cells, below[:8])):
            if named or not is_numeric_header(cells, below[:1]):
                return index
            named = True
    raise ValueError(
        f"{name} holds no rows of two numbers. It needs columns x and V, separated by commas, "
        "semicolons, tabs or spaces. Units belong in the header, not in the cells."
    )


def _lines_above(line: int, lines: list[str], delimiter: str | None) -> Iterator[Row]:
    """The lines above this one as cells, comments included, the nearest first."""
    for number in range(line - 1, 0, -1):
        cells = _split(lines[number - 1][:500].lstrip("#%!/"), delimiter)
        if any(re.search(r"\w", cell) for cell in cells):
            yield number, cells


def _is_damaged(cells: list[str]) -> bool:
    """Whether this is a row with one bad value, and not a title such as "points, 129"."""
    if len(cells) != 2:
        return False
    wordless = re.fullmatch(r"(?i)[\W\d]*|n/a", cells[0]) or _FAILED_NUMBER.fullmatch(cells[0])
    return bool(NUMBER.fullmatch(cells[0]) or (wordless and NUMBER.fullmatch(cells[1])))


def _lacks_v(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a lone number is an x without its V, since the x below continue from it.

    Otherwise it is taken for a count of the rows, which some programs write first.
    """
    if len(cells) != 1 or len(below) < 2 or not any(map(_is_data, below)):
        return False
    step, usual = np.diff([cell_value(row[0]) for row in (cells, *below[:2])])
    return bool(0 < step * usual < 2 * usual**2)


def _is_title(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a line with numbers is a title: above a header, or unlike the rows below."""
    if len(cells) == 1 or (len(cells) == 2 and _is_data(cells)):
        return False
    if any(map(names_x_and_v, below)) and not all(map(NUMBER.fullmatch, cells)):
        return True
    data = list(filter(_is_data, below))
    if len(cells) == 2:  # "2024 run", but not "−16 oops" above −15.75
        return _is_outlier(cells[0], [row[0] for row in data])
    wordy = any(re.search(r"[^\W\d]", cell) and not NUMBER.fullmatch(cell) for cell in cells[:2])
    return wordy and bool(data) and all(map(NUMBER.fullmatch, filter(None, data[-1][:2])))


def _is_outlier(cell: str, column: list[str]) -> bool:
    """Whether the cell is a date, or lies far from a column whose values run in even steps."""
    if re.fullmatch(r"\d{1,4}([./-])\d{1,2}\1\d{2,4}", cell):
        return True
    x = [cell_value(text) for text in column]
    steps = np.diff(x)
    even = len(steps) > 2 and bool(np.allclose(steps, steps[0], rtol=0.1))
    return even and abs(cell_value(cell) - x[0]) > 100 * abs(steps[0])
