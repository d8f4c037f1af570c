"""Decide which columns of a text table are x and V.

A header that names them settles it. Otherwise they are the two that remain without row numbers,
error bars and remarks, as pandas, R and gnuplot write those.
"""

import re
from typing import NamedTuple

import numpy as np

from spinlab.core.grid import Field
from spinlab.parsing.numbers import NUMBER, cell_value

Row = tuple[int, list[str]]  # a line's number and its cells
Labels = dict[int, tuple[str, str]]  # for each line of the header, its cells above x and V

GAP_RATIO = 4.5  # a step in x this many times the others is a gap in the data, not an uneven mesh
_X_NAME = re.compile(r"\$?(x|pos(ition)?)(?![a-z])", re.I)
_V_NAME = re.compile(r"\$?(v|u|pot(ential)?)(?![a-z])", re.I)
_UNIT_KEY = r"(?i:^[^(\[]*\w[ _.]units?:?$)"  # "x_unit", and COMSOL's "Length unit"
_NO_COLUMN_OF_VALUES = re.compile(rf"(?i)err|std|sd\b|sig|unc|dev|σ|±|{_UNIT_KEY}")
_INDEX_NAME = re.compile(r"|index|idx|i|n|id|row|no\.?|unnamed: \d|level_\d", re.I)


class Layout(NamedTuple):
    """Where x and V stand in a table, with any note or warning on how that was decided."""

    columns: tuple[int, int]  # the indices of x and V
    width: int  # the most cells that a row may have
    labels: Labels
    note: str = ""
    caution: str = ""

    @property
    def has_names(self) -> bool:
        return any(names_x_and_v(list(pair)) for pair in self.labels.values())


def names_x_and_v(cells: list[str]) -> bool:
    """Whether these cells are a header with one name for x and one for V."""
    return _find_x_and_v(_rejoined(cells)) is not None


def is_numeric_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether this is the header that pandas gives columns without names: ",0,1" or ",0".

    A bare "0,1" above two columns may be data, and is left to `first_point_is_outlier`.
    """
    if len(cells) == 2 and cells[0] == "0" and _V_NAME.match(cells[1]):
        return True
    indices = next((i for i, cell in enumerate(cells) if not _INDEX_NAME.fullmatch(cell)), 0)
    names = cells[indices:]
    if not below or not all(cell_value(cell) in range(10) for cell in names):
        return False
    if indices:
        return bool(below[0][0])
    return (len(below[0]) > len(cells) and _all_integers(names)) or names == ["0", "1", "2"]


def first_point_is_outlier(x: Field, values: Field) -> bool:
    """Whether the first point lies off the curve of the others, as a header "0,1" would.

    The point is compared with the straight line through its two nearest neighbours.
    """
    if np.ptp(np.sign(np.diff(x[1:]))) == 0 and x[1:].min() <= x[0] <= x[1:].max():
        return True  # out of its place in a sorted table
    nearest = 1 + np.argsort(np.abs(x[1:] - x[0]), kind="stable")[:3]
    (a, b, c), (va, vb, vc) = x[nearest], values[nearest]
    if a == x[0] or len({a, b, c}) < 3:
        return bool(a == x[0])
    slope, other = (vb - va) / (b - a), (vc - va) / (c - a)
    gap = x[0] - a
    if abs(gap) > GAP_RATIO * np.diff(np.sort(x[1:])).max():
        return True
    # The line through the two nearest points misses by about the curvature's term.
    curvature_term = abs((other - slope) / (c - b) * gap * (x[0] - b))
    miss = abs(values[0] - va - slope * gap)
    return bool(values[0] != va and miss > 3 * curvature_term + abs(slope * gap) / 2 + 1e-9)


def _are_swapped(x: Field, values: Field) -> bool:
    """Whether V runs in even steps and x does not, which suggests that V is the position."""

    def is_even(steps: Field) -> bool:
        return bool(steps.all() and np.allclose(steps, steps.mean(), rtol=0.02, atol=0))

    return len(x) > 4 and is_even(np.diff(values)) and not is_even(np.diff(x))


def require_x_first(x: Field, values: Field, name: str) -> None:
    """Refuse unnamed columns that seem to be in the order V, x."""
    if _are_swapped(x, values):
        raise ValueError(
            f"In {name}, what would be V runs in even steps and what would be x does not, so the "
            "two seem to be swapped. Put the positions first, and name the columns x and V."
        )


def find_layout(above: list[Row], sample: list[Row], name: str) -> Layout:
    """The layout of the file `name`, from the last lines above its data and its first rows."""
    cells = sample[0][1]
    headers = [(i, _aligned(row, cells)) for i, row in above]
    for start in reversed(range(len(headers))):
        labels = headers[start][1]
        named = _find_x_and_v(labels)
        if not named and not labels[0] and not _all_integers(_column(sample, 0)):
            named = _find_x_and_v(["x", *labels[1:]]) if NUMBER.fullmatch(cells[0]) else None
        if named == (1, 0) and len(cells) == 2:  # "V in Hz, x in µm" may be a remark and no header
            first, second = np.array([list(map(cell_value, row[:2])) for _, row in sample]).T
            if _are_swapped(second, first):
                note = f"The first column of {name} was read as x, since it runs in even steps."
                return Layout((0, 1), 2, {}, note)
        if named and len(labels) >= len(cells) > max(named):
            width = len(labels) if len(cells) > 2 else len(cells)
            return Layout(named, width, _labels_over(headers[start:], named, len(labels)))
    return _by_position(headers, sample, name)


def _by_position(headers: list[Row], sample: list[Row], name: str) -> Layout:
    """The layout where no header names x and V: they follow any columns of row numbers."""
    line, cells = sample[0]
    headers = [(i, row) for i, row in headers[-2:] if len(row) == len(cells)]
    headers = [(i, row) for i, row in headers if not re.match(_UNIT_KEY, row[0])]
    filled = [i for i, cell in enumerate(cells) if cell] if len(cells) > 2 else [0, 1]
    labels = headers[-1][1] if headers else None
    note = caution = ""
    while len(filled) > 2 and _is_remark(filled[-1], labels, sample):
        filled = filled[:-1]
    while len(filled) > 2 and _is_index(filled[0], filled[1], labels, sample):
        filled = filled[1:]
        if labels is None:
            note = f"The first column of {name} was read as row numbers, and the next as x."
    if len(filled) != 2:
        raise ValueError(
            f"{name}, line {line}: there are {len(cells)} columns, and no header says which are x "
            "and V. Keep two, or name them. With decimal commas, separate columns by semicolons."
        )
    first = _column(sample, filled[0])
    unnamed = labels is not None and _INDEX_NAME.fullmatch(labels[filled[0]])
    v_first = labels is not None and filled[0] and re.fullmatch("(?i)v|pot.*", labels[filled[0]])
    if (unnamed and _is_row_count(first)) or v_first:
        raise ValueError(
            f"{name} has row numbers and values, but there is no x. Save the positions too; if the "
            "first column does hold them, name it x in the header."
        )
    headerless = labels is None and cells != ["0", "1"]
    if (unnamed and _all_integers(first)) or (headerless and _is_row_count(first)):
        caution = (
            f"The first column of {name} was read as x. If it holds row numbers, save x too; if "
            "not, name it x in a header."
        )
    columns = (filled[0], filled[1])
    return Layout(columns, len(cells), _labels_over(headers, columns, len(cells)), note, caution)


def _aligned(labels: list[str], cells: list[str]) -> list[str]:
    """A header's labels, with one above each cell of the first row.

    R, and pandas with spaces as the delimiter, write no label at all above the row numbers.
    """
    if len(labels) > len(cells):
        return _rejoined(labels) if len(_rejoined(labels)) >= len(cells) else labels
    beside = cells[len(labels) :]
    has_index = not NUMBER.fullmatch(cells[0]) or _all_integers(cells[:1])
    if not has_index and not any(map(NUMBER.fullmatch, beside)):
        return labels + [""] * len(beside)  # a remark stands beside the first row
    # A lone word above two columns is a title, unless it is a usual name of a column.
    is_header = len(labels) > 1 or re.fullmatch(r"(?i)0|[xv]|pot|potential|values?", labels[0])
    return ["", *labels] if len(labels) == len(cells) - 1 and is_header else labels


def _rejoined(cells: list[str]) -> list[str]:
    """Join labels such as "x (a)" and "x / a" again, where spaces are the delimiter."""
    if any(" " in cell or not cell for cell in cells):
        return cells
    unit = r"\s*[(\[][^)\]]*[)\]]|\s*/\s*[^\s(\[]+|\s+in\s+\S+"
    return re.findall(rf"[(\[][^)\]]*[)\]]|[^\s(\[/]+(?:{unit})*", " ".join(cells))


def _find_x_and_v(labels: list[str]) -> tuple[int, int] | None:
    """The indices of the labels that name x and V, if there is exactly one of each."""
    usable = [i for i, label in enumerate(labels) if not _NO_COLUMN_OF_VALUES.search(label)]
    x, v = ([i for i in usable if name.match(labels[i])] for name in (_X_NAME, _V_NAME))
    if x[1:] and labels[x[0]] == "X":  # what R calls an index that it has read back
        x = x[1:]
    return (x[0], v[0]) if len(x) == len(v) == 1 else None


def _labels_over(headers: list[Row], columns: tuple[int, int], width: int) -> Labels:
    """The labels of x and V by line. A line of another width, or with a number, has none."""
    return {
        line: (labels[columns[0]], labels[columns[1]])
        for line, labels in headers
        if len(labels) == width and not any(NUMBER.fullmatch(c) and c not in "01" for c in labels)
    }


def _column(sample: list[Row], index: int) -> list[str]:
    return [cells[index] for _, cells in sample if index < len(cells)]


def _all_integers(column: list[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,9}", cell) for cell in column)


def _is_row_count(column: list[str]) -> bool:
    """Whether the column holds 0, 1, 2, … or 1, 2, 3, …, in any order."""
    numbers = sorted(map(int, column)) if _all_integers(column) else [2]
    return numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _is_remark(index: int, labels: list[str] | None, sample: list[Row]) -> bool:
    """Whether a column holds error bars, or only words, such as the "i" of gnuplot's tables."""
    if labels and re.match(r"(?i)err(or)?s?\b|std|sigma|uncertaint|[σ±]", labels[index]):
        return True
    return not any(re.search(r"(?i)[0-9]|^(nan?|-?inf|u)$|#", c) for c in _column(sample, index))


def _is_index(index: int, following: int, labels: list[str] | None, sample: list[Row]) -> bool:
    """Whether column `index` only numbers or names the rows, given the `following` column."""
    column = _column(sample, index)
    if labels is not None and _INDEX_NAME.fullmatch(labels[index]):
        return _all_integers(column) or not any(map(NUMBER.fullmatch, column))
    if not _all_integers(column) or len(set(column)) < len(column):
        return not any(map(NUMBER.fullmatch, column))
    # It could be x, with V and a third column: so the next must be in order, or this shuffled.
    steps = np.diff([cell_value(cell) for cell in _column(sample, following)])
    shuffled = _is_row_count(column) and len(set(np.diff(list(map(int, column))))) > 1
    named = labels is not None and _X_NAME.match(labels[index])
    return not named and bool(shuffled or (steps > 0).all() or (steps < 0).all())
