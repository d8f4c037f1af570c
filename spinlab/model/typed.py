"""Values as people type them, read the same way in flags, links, boxes and quoted strings."""

import re
from typing import Any

from spinlab.core import checks
from spinlab.model.parameters import OPTIONAL, PARAMETERS, checked

MINUS_SIGNS = str.maketrans("−–‒‐‑﹣－", "-------")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PLAIN = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_TEXT = ("species", "formula", "potential_file")
SEVERAL = ("trap", "couplings", "half_width", "intervals")
_COUNTS = ("atoms", "intervals", "max_steps")


def is_ambiguous(name: str, text: str) -> bool:
    """Whether its mark may group thousands or be a decimal point. Only a count's dot may group."""
    mark = "[,.]" if name in _COUNTS else ","
    return bool(re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}({mark}[0-9]{{3}})+", text))


def unambiguous(name: str, decimal: str) -> str:
    """A further zero keeps 12.345 atoms from looking like twelve thousand."""
    return decimal + "0" if is_ambiguous(name, decimal) else decimal


def parse_number(name: str, text: str) -> float:
    """Reads 1e4, 10_000, 10 000, 10^4, 0,5 and −0.5. It refuses 10,000, which has two readings."""
    plain = text.strip()[:100].translate(MINUS_SIGNS).lower()
    if is_ambiguous(name, plain):
        whole, decimal = re.sub("[,.]", "", plain), plain.replace(",", ".").rstrip("0").rstrip(".")
        other = f", or {unambiguous(name, decimal)}" if len(plain) - len(whole) == 1 else ""
        if name in SEVERAL:
            other += f", or {plain.replace(',', ' ')}" * ("," in plain)
        raise ValueError(
            f"{name} is {text.strip()!r}, which is ambiguous: the mark may group thousands or be a "
            f"decimal point. Write {whole}{other}. Several values are separated by spaces."
        )
    plain = re.sub(r"[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda match: "^" + match[0].translate(_SUPERSCRIPTS), plain)
    plain = re.sub(r"^([-+]?)10(\^|\*\*)", r"\g<1>1e", plain)
    plain = re.sub(r"\s*[×x*]\s*10(\^|\*\*)|(?<=[0-9.])d", "e", plain)
    if re.fullmatch(r"[-+]?[0-9]{1,3}([\s'’][0-9]{3})+([.,][0-9]*)?", plain):
        plain = re.sub(r"[\s'’]", "", plain)
    plain = plain.replace(",", ".")
    if len(text.strip()) > 100 or not _PLAIN.fullmatch(plain):
        raise ValueError(
            f"{name} must be a number such as 0.5 or 1e4, with no unit, got {checks.shown(text)}."
        )
    return checks.number(name, float(plain))


def parse_parameter(name: str, value: Any) -> Any:
    """A model parameter from text, or from a list that may hold text; checked."""
    if isinstance(value, str) and name not in _TEXT:
        if name in OPTIONAL and value.strip().lower() in ("", "none", "auto"):
            return None
        if name in PARAMETERS:
            value = value.split() if name in SEVERAL else parse_number(name, value)
    if isinstance(value, list | tuple):
        value = [parse_number(name, v) if isinstance(v, str) else v for v in value]
    if isinstance(value, dict):
        value = {
            key: parse_number(key, v) if isinstance(v, str) and key != "name" else v
            for key, v in value.items()
        }
    return checked(name, value)


def parse_values(name: str, words: list[str], most: int = 1_000_000) -> list[Any]:
    """The values of a swept parameter: separate words, each a value or start:stop:count."""
    values: list[Any] = []
    for word in words:
        parts = word.split(":")
        if name in _TEXT or len(parts) == 1:
            values.append(parse_parameter(name, word))
            continue
        if len(parts) != 3:
            raise ValueError(f"A range is start:stop:count, such as 0:1:11; {name} has {word!r}.")
        start, stop = parse_number(name, parts[0]), parse_number(name, parts[1])
        count = checks.whole(f"The count of {name}", parse_number(name, parts[2]), 1)
        if len(values) + count > most:
            raise ValueError(f"{name} has {count:,} values; the limit is {most:,}. Use fewer.")
        last = max(count - 1, 1)
        # Rounded, so that the range holds 0 and 0.3 and not their neighbours in binary.
        points = ((start * (last - i) + stop * i) / last for i in range(count))
        size = max(abs(start), abs(stop))
        values += [
            checked(name, float(f"{v:.14g}") * (abs(v) > 1e-15 * size) + 0.0) for v in points
        ]
    return values


def as_text(value: Any, name: str = "") -> str:
    """The shortest text that `parse_parameter` reads back as the same value."""
    if isinstance(value, tuple | list):
        return " ".join(as_text(item, name) for item in value)
    if isinstance(value, float):
        return unambiguous(name, repr(float(value)).removesuffix(".0"))
    return "" if value is None else str(value)
