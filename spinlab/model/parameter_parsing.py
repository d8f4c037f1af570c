"""The model's parameters as the words after a flag, and as the query of a link."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode

from spinlab.core import checks
from spinlab.model.description import Description, read_value
from spinlab.model.parameter_checks import is_quantity, split_parts
from spinlab.model.parameters import ALL_ROWS, TABLE, checked, error_about, spin_in
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.parsing.units import find_unit, has_unit, split_unit, split_values


def parse_parameter(name: str, value: Any, spin: int = 1) -> Any:
    """The checked value of a parameter that is given as text, or as a list that may hold text.

    `spin` bounds the magnetization.
    """
    try:
        return checked(name, read_value(name, value) if name in TABLE else value, spin)
    except ValueError as error:
        raise error_about(name, error) from None


def query_of(values: Mapping[str, Any]) -> str:
    """The values as name=value&..., in the text that flags take. Empty ones are left out.

    A species of the user's own is its name under "species", with its other keys beside it.
    """
    flat = Description(values).as_dict()
    if isinstance(own := flat.get("species"), dict):
        flat |= {"species": own["name"]} | {key: own[key] for key in own if key != "name"}
    texts = {name: as_text(int(v) if isinstance(v, bool) else v, name) for name, v in flat.items()}
    return "&".join(_query_item(name, text) for name, text in texts.items() if text)


@lru_cache(256)  # the app writes its address after every input, which changes one value
def _query_item(name: str, text: str) -> str:
    return urlencode({name: text})


def _takes_formulas(name: str) -> bool:
    return name in TABLE and TABLE[name].shape == "formulas"


def _parts_in_words(words: Sequence[str]) -> list[str]:
    """The parts in the words after a flag: each word is one, but for a unit after a number."""
    text = " ".join(words)
    all_numbers = all(is_quantity(word) or find_unit(word) for word in words)
    if len(words) == 1 or ";" in text or (all_numbers and not any(" " in word for word in words)):
        return split_parts(text)
    parts: list[str] = []
    for word in words:
        if parts and find_unit(word):
            parts[-1] += f" {word}"
        else:
            parts.append(word)
    return parts


def read_words(name: str, words: list[str]) -> Any:
    """The value, not yet checked, in the words after a flag.

    A unit as the last word holds for all the numbers, but one quoted with its number ("532 nm")
    belongs to that number alone.
    """
    if _takes_formulas(name) and len(words) > 1:
        return _parts_in_words(words)
    quoted = len(words) > 1 and any(has_unit(word) and " " in word.strip() for word in words)
    several = name in ALL_ROWS and ALL_ROWS[name].several
    return read_value(name, ("; " if quoted and several else " ").join(words))


def value_words(name: str, words: list[str]) -> list[str]:
    """One word for each value or range, so that ["0", "10", "Hz"] is ["0 Hz", "10 Hz"]."""
    if _takes_formulas(name) and not any(":" in word for word in words):
        return _parts_in_words(words)
    if not (name in TABLE and TABLE[name].kind and has_unit(text := " ".join(words))):
        return words
    return words if any(" " in word.strip() for word in words) else split_values(name, text)


def spin_given(texts: Mapping[str, Any], otherwise: int = 1) -> int:
    """The spin of the species among these texts, if there is one and it can be read."""
    try:
        return spin_in({"species": parse_parameter("species", texts["species"])})
    except (KeyError, ValueError):
        return otherwise


def parse_values(name: str, words: list[str], most: int = 1_000_000, spin: int = 1) -> list[Any]:
    """The values of a swept parameter, at most `most`: each word is a value or start:stop:count."""
    values: list[Any] = []
    for word in value_words(name, words):
        if ":" not in word or (name in TABLE and TABLE[name].shape == "text"):
            values.append(parse_parameter(name, word, spin))
            continue
        numbers, unit = parse_range(name, word, most)
        values += [checked(name, f"{as_text(n)} {unit}" if unit else n, spin) for n in numbers]
        _require_at_most(most, name, len(values))
    return values


def _require_at_most(most: int, name: str, count: int) -> None:
    if count > most:
        raise checks.refusal(name, f"has {count:,} values; the limit is {most:,}.", "Use fewer.")


def parse_range(name: str, word: str, most: int) -> tuple[list[float], str]:
    """The numbers, at most `most`, and the unit of a range such as 0:20:11 Hz or 0Hz:20Hz:11."""
    parts = [split_unit(part) for part in word.split(":")]
    units = {unit for _, unit in parts if unit}
    bare_end = any(number.strip("0.") and not unit for number, unit in parts[:2])
    if len(parts) != 3 or len(units) > 1 or (units and bare_end and not parts[2][1]):
        raise checks.refusal(
            name,
            f"has {checks.quote(word)}.",
            "A range is start:stop:count, such as 0:1:11, with one unit if any, as in 0:20:11 Hz.",
        )
    start, stop, given = (parse_number(name, number) for number, _ in parts)
    _require_at_most(most, name, count := checks.whole(f"The count of {name}", given, 1))
    last, size = max(count - 1, 1), max(abs(start), abs(stop))
    points = ((start * (last - i) + stop * i) / last for i in range(count))
    # Rounded, so that the range holds 0 and 0.3 and not their neighbours in binary.
    return [float(f"{p:.14g}") if abs(p) > 1e-15 * size else 0.0 for p in points], "".join(units)
