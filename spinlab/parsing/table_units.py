"""Find the units of a table's x and V in its header, its comments or the names of its arrays.

Every mention of a unit gets a rank, and the best one for each column wins: the column's own label,
then a phrase about position or potential, then any other. A unit that goes with a number ("trap
20 Hz") belongs to that number, not to a column.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from spinlab.core import checks
from spinlab.parsing.units import KINDS, Unit, find_unit

_COLUMN = {"length": "x", "energy": "V"}
# The ranks of a mention of a unit, from the weakest. The first two never set a column's unit: one
# that goes with a number ("trap 20 Hz"), and one whose number is about x or V ("step 2 um"). Then
# come a unit anywhere in the text, one in a phrase ("x in um"), and one in the column's own label.
_UNRELATED, _DOUBTFUL, _MENTION, _PHRASE, _LABEL = range(5)

# Patterns and their replacements, which bring a header into one spelling. The order matters.
_REWRITES = (
    # LaTeX's markup, and then µ as LaTeX, Origin, Mathematica, gnuplot and R write or garble it.
    (r"\\(?:mathrm|textrm|text|rm|si|unit|mbox|[,;! ])|\$", ""),
    (
        r"(?:Â|Î)?[μΜ]|Î1⁄4|Â?\\(?:text)?mu\s*|\\micro\\?|\\g\(m\)|\\\[(?:Mu|Micro)\]|\{/Symbol m\}"
        r"|(?i:\\u03bc|\\u00b5|\\xb5|<U\+(?:00B5|03BC)>)|\\upmu\s*"
        r"|(?<![a-zA-Z])(?:mu|micro)[ -]?(?=[mK]\b)",
        "u",
    ),
    (r"(?<![a-zA-Z])[?\ufffd]+(?=[mK]\b)", "u"),  # only a µ is lost to a wrong code page
    (r"\\(kilo|nano|milli)\\", r"\1"),
    (r"(?i)\b(micro|nano|milli|kilo)[ -](?=met|kel|her|jou)", r"\1"),
    (r"(?<=[u_^])\{([^{}]*)\}|\{(u)\}", r"\1\2"),
    (r"(?<![a-zA-Z])u\s+(?=[mK]\b)", "u"),
    # Trap units and recoil energies.
    (r"(?i)(?:\\?h_?-?bar|ħ)[\s*·_]*(?:\\?omega|ω|w)(?:_?[a-z0]\b)?|\bhw\b", " ħω "),
    (r"(?i)\b(?:[al]_?(?:ho|osc)|a_[sx]|osc(?:illator|\.)?[ _]lengths?)\b", " a_ho "),
    (r"(?i)(?:trap|osc(?:illator|\.)?|natural|scaled|h\.?o\.?) units|dimensionless", " ħω a_ho "),
    (r"(?i)E_?r(?:ec(?:oil)?)?\b(?<![a-z]er)(?<![a-z]erec)|recoil energ(?:y|ies)", "Er"),
    # Names, dates and times that only look like units.
    (r"(?i)Niels Bohr|(?-i:, UK\b)|dd.mm|mm.(?:dd|yy|ss)|hh.mm|\b[0-9:]{4,8} ?[ap]m\b", " "),
    # Units that cannot be converted as they stand become single words.
    (r"(?i)(?<![a-z])a\. ?u\.?|\barb\w*", " arbitrary "),
    (r"(?i)\b(?:1/cm|cm\^?-1)", " wavenumbers "),
    (r"(?<![\w.])(?:1/s|s\^?-1)", " persecond "),  # with or without 2π: only h or ħ can tell
    (r"(/\s*(?:ħ|\\?hbar)\W+)persecond", r"\1rad/s"),
    (r"(/\s*h\W+)persecond", r"\1Hz"),
    (r"^k_?[Ll]?\s?\*?\s?[xz]$", "x (radians)"),
    # Other ways to attach a unit to a column: "[x] = um", "xInMicrons", "x m".
    (r"\[([xzVU])\](?=\s*[=:])", r"\1"),
    (r"\bSI[ -][Uu]nits\b", " (m) (J) "),
    (r"(?i)\b(?<=\w )(units?),", r"\1:"),
    (r"\)\s@\s.*", ")"),  # COMSOL's "U (J) @ t=0"
    (r"(?<=[a-zA-Z])In(?=[A-Z]|[unm]m\b|[kun][HK])", " in "),
    (r"\b(x|z|V|U|[Pp]os(?:ition)?|[Pp]ot(?:ential)?)(?=[Mm]icro|[uUn][mK]\b|[kK]?Hz)", r"\1 "),
    (r"\b([xV]|position|potential)\s+([mKJ])\b(?!\s*=)", r"\1 (\2)"),
    (r"^\W*(\w*m)\W+([KJ]|\w*Hz|\wK)\W*$", r"(\1) (\2)"),  # a row of units, and no more
    (r"(?<=[a-zA-Z])(?:_|\.+)(?!ho\b|0)(?=[a-zA-Z])", " / "),  # x_um, and R's x..um.
)
_WORD = re.compile(r"rad/s|a_ho|a_?0|[^\W\d_]+")
# What a unit may belong to: a column, a number related to a column, or something else.
_SUBJECTS = {
    "length": r"[xz]|pos|positions?|coordinates?|distances?|lengths?",
    "energy": r"[vu]|pot|potentials?|energy|energies",
}
_RELATED_SUBJECTS = {
    "length": "pixels?|px|step|spacing|grid|range|[dΔ]x|xmin|xmax",
    "energy": "depth|height|[VU](?:min|max)",
}
_OTHER_SUBJECTS = (
    r"temp\w*|wavelength|waist|frequenc\w*|detuning|period|scattering|radius|resolution|err\w*"
    r"|uncertaint\w*|chemical|laser|field"
)
_UNCONVERTIBLE = (
    r"px|pix(els?)?|inch(es)?|λ|lambda|wavelengths|sites|radians"
    r"|[mu]?W|watts?|mV|volts?|counts|hartrees?|ergs?|wavenumbers"
)
_TWO_PI_AMBIGUITY = "may or may not hold a factor 2π: write V/h (Hz), or V/ħ (rad/s)"
# A factor just before a unit, as in "x (10^-6 m)".
_FACTOR = re.compile(
    r"(?:^|[(\[/:=]|\b(?:in|of)\b)\s*[×x*]?\s*"
    r"(?:(?P<digits>[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?)\s*[×x*·]?\s*)??"
    r"(?:10(?:\^|\*\*)\(?(?P<power>[-+]?[0-9]{1,2})\)?)?[\s×*·]*(?:(?:h|kB)[\s×*·]*)?$"
)


class Mention(NamedTuple):
    """One occurrence of a unit in the file's text."""

    rank: int
    kind: str  # "length" or "energy"
    unit: Unit
    text: str  # the unit as a message shows it
    line: int = 0


@dataclass
class Reading:
    """The units of x and V, where None is trap units, and what to say wherever there was a choice."""

    length: Unit | None = None
    energy: Unit | None = None
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def find_units(
    labels: Mapping[int, tuple[str, str]], prose: Mapping[int, str], name: str
) -> Reading:
    """The units of x and V. Conflicting, missing or unconvertible ones raise ValueError.

    Parameters
    ----------
    labels : mapping
        The labels of x and of V, by line number. Numbers up to 0 stand for a file without lines.
    prose : mapping
        Any other text, by line number.
    name : str
        The file's name, for messages.
    """
    mentions, reading = [], Reading()
    for line, pair in labels.items():
        for kind, label in zip(_COLUMN, pair, strict=True):
            mentions += (found := _mentions(label, line, name, kind))
            if line > 0 and not found and (doubt := _unknown_unit(label)):
                reading.cautions.append(
                    f"{_location(name, line)}: {doubt!r} in {checks.quote(label)} is not a known unit, "
                    f"so {_COLUMN[kind]} was read in {KINDS[kind].bare}. If that is right, take it "
                    f"out; otherwise use {KINDS[kind].usual}."
                )
    for line, text in prose.items():
        mentions += _mentions(text, line, name, None)
    length, energy = (_best_mention(mentions, kind, name) for kind in _COLUMN)
    in_lab = [m for m in (length, energy) if m and not _is_trap_unit(m.unit)]
    if in_lab and (energy is None or (length is None and energy.rank == _MENTION)):
        only, missing = in_lab[0], "energy" if energy is None else "length"
        raise ValueError(
            f"{_location(name, only.line)} gives the unit {only.text}, but there is none for "
            f"{_COLUMN[missing]}. Name both in the header, as in x (µm), V (Hz); trap units are "
            "x (a_ho), V (ħω)."
        )
    unstated = {"length", "energy"} - {m.kind for m in (length, energy) if m}
    if aside := [m for m in mentions if m.kind in unstated and not _is_trap_unit(m.unit)]:
        m = max(aside, key=lambda m: m.rank)
        (reading.cautions if m.rank == _DOUBTFUL else reading.notes).append(
            f"{_location(name, m.line)}: {m.text} was not taken as a column's unit, so "
            f"{_COLUMN[m.kind]} was read in {KINDS[m.kind].bare}. A header such as x (µm), V (Hz) "
            "or x (a_ho), V (ħω) settles it."
        )
    if in_lab and energy:
        x_in = length.text if length else "oscillator lengths"
        note = f"{name} was read with x in {x_in} and V in {energy.text}."
        reading = Reading(length and length.unit, energy.unit, [note], reading.cautions)
        if length is None and energy.unit.measures != "recoil":
            reading.cautions.append(
                f"{note} Give x its unit too, as in x (µm), or x (a_ho) if that is right."
            )
    return reading


def _is_trap_unit(unit: Unit) -> bool:
    return unit.measures.startswith("trap")


def _location(name: str, line: int) -> str:
    return f"{name}, line {line}" if line > 0 else name


def _normalise(text: str) -> str:
    text = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", text[:1000])
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text


def _unknown_unit(label: str) -> str:
    """The text that stands where a label's unit would: in brackets, or after / or "in"."""
    match = re.search(r"[(\[]([^)\]]+)[)\]]|(?:/|\bin )\s*(\S+)\s*$", label)
    inner = match[match.lastindex or 0].strip() if match else ""
    return "" if re.fullmatch(r"[xzra-]|,?[0-9]|measured|total|none", inner) else inner


def _mentions(text: str, line: int, name: str, column: str | None) -> list[Mention]:
    """Each unit in a line of prose, or in a label if `column` is "length" or "energy"."""
    words, since = _normalise(text), 0
    found: list[Mention] = []
    if column == "length" and re.search(r"[(\[/]\s*a\s*[)\]]?$", words):
        return [Mention(_LABEL, column, Unit("trap length", 1), "oscillator lengths", line)]
    try:
        for match in _WORD.finditer(words):
            before, after = words[since : match.start()], words[match.end() :]
            if mention := _mention(before, match[0], after, column, not found):
                found.append(mention._replace(line=line))
                since = match.end()
    except ValueError as cause:
        raise ValueError(
            f"{_location(name, line)}: {checks.quote(text.strip())} {cause}. Give x in "
            f"{KINDS['length'].usual}, and V in {KINDS['energy'].usual}; or both in trap units."
        ) from None
    return found


def _mention(before: str, word: str, after: str, column: str | None, first: bool) -> Mention | None:
    """Rank one word by the text around it. None if it is no unit of length or energy.

    `first` says that the line has had no unit so far. A ValueError carries only the cause, and the
    caller adds the file and the line.
    """
    subject = column or _subject(before)
    alone = column and not before.strip() and not after.strip()
    introduced = alone or re.search(r"(?:[(\[{/:=*×·]|\b(?:in|of)|[0-9])\s*$", before)
    unit = _unit(word, bool(introduced), after)
    kind = next((k for k in _COLUMN if unit and unit.measures in KINDS[k].measures), None)
    if unit is None or kind is None:
        unconvertible = unit or word == "V" or re.fullmatch(_UNCONVERTIBLE, word, re.I)
        in_label = column and introduced and word != "V"
        direct = in_label or re.search(r"(?:[(\[]|\bin|\bunits of)\s*$", before)
        if word == "persecond" and subject == "energy":
            raise ValueError(_TWO_PI_AMBIGUITY)
        if unconvertible and direct and subject in _COLUMN and (word != "V" or subject == "energy"):
            raise ValueError(f"has {_COLUMN[subject]} in {word}, which cannot be converted")
        return None
    if column and kind != column:
        if _is_trap_unit(unit):
            return None
        raise ValueError(
            f"stands above {_COLUMN[column]}, but {word} is the unit of {KINDS[kind].called} "
            "(the position comes first)"
        )
    shown = word.replace("um", "µm").replace("uK", "µK")
    follows_a_number = bool(re.search(r"[0-9][\s)×*·]*(?:(?:h|kB)[\s×*·]*)?$", before))
    if follows_a_number and subject == kind and (scale := _FACTOR.search(before)):
        factor = float(scale["digits"] or 1) * 10.0 ** int(scale["power"] or 0)
        if (column or re.search(r"(?i)\bunits?\b|\bin\b|[(\[/]", before)) and 0 < factor < 1e30:
            unit, follows_a_number = Unit(unit.measures, factor * unit.size), False
            shown = f"{factor:g} {shown}"
    precedes_a_number = re.match(r"[\s)\]:=,;]*-?[0-9.]*[0-9](?![\w.^+-]*\s*[^\W\d])", after)
    has_a_number = follows_a_number or (precedes_a_number and subject != kind)
    if not column and (has_a_number or subject == "other"):
        defines_unit = re.search(r"(?i)\bunits?\b", before) and not re.search("ħω|a_ho", before)
        if (follows_a_number and defines_unit) or re.match("/(px|pix|unit)", after):
            raise ValueError("scales a column in a way that cannot be told")
        wordless = first and not re.search(r"[^\W\d]{2}|=", before)
        related = re.search(rf"(?i)\b(?:{_SUBJECTS[kind]}|{_RELATED_SUBJECTS[kind]})\b", before)
        return Mention(_DOUBTFUL if related or wordless else _UNRELATED, kind, unit, shown)
    is_compound = re.match(r"\^|/[unmc]?m\b|\s?[*×]\s?[0-9]", after)
    if follows_a_number or (is_compound and not _is_trap_unit(unit)):
        raise ValueError("has a unit that cannot be converted")
    if column and re.search(r"(?<![a-zA-Z])[0-9]", re.sub(r"2\s?\*?(π|pi)", "", after)):
        raise ValueError("has a factor in a place where its meaning cannot be told")
    over_hbar = re.search(r"/\s*\(?(?:ħ|\\?hbar)", before) and word.lower().endswith("z")
    if over_hbar and not re.search("π|pi", before + after):
        raise ValueError(_TWO_PI_AMBIGUITY)
    rank = _LABEL if column else _PHRASE if subject == kind else _MENTION
    return Mention(rank, kind, unit, shown)


def _unit(word: str, introduced: bool, after: str) -> Unit | None:
    """The unit that a word stands for, if any. `introduced` says that it follows "in", "(" or "/".

    Most short words are some unit with some prefix, so only the likely ones count.
    """
    if len(word) == 1:
        alone = re.match(r"\s*(?:$|[)\]},;.]|and\b|\s[^=])", after) and word in "mKJGTÅ"
        return find_unit(word) if introduced and alone else None
    likely = r"(?i)[pnumck]?m|[pnum]k|[mkg]?hz|[fpnum]?ev|[zyqr]J|(?-i:Er|[mu][GT]|[mu]s)|ħω|\w{4,}"
    unit = find_unit(word) if re.fullmatch(likely, word) or word == "rad/s" else None
    if word.lower() == "pm" and not introduced:
        return None
    return unit or (find_unit("mm") if word == "MM" and introduced else None)


def _subject(before: str) -> str | None:
    """What the words since the last unit are about: "length", "energy", "other" or None."""
    clause = re.split(r"[,;]|\band\b|\bvs\b|\bversus\b", before)[-1]
    if re.search(rf"(?i)\b(?:{_OTHER_SUBJECTS})\b", clause):
        return "other"
    clause = re.sub(r"\(x\)", "", clause)
    places = {
        match.start(): kind
        for kind, names in _SUBJECTS.items()
        for match in re.finditer(rf"(?i)\b(?:{names})\b", clause)
    }
    return places[max(places)] if places else None


def _best_mention(mentions: list[Mention], kind: str, name: str) -> Mention | None:
    """The mention of highest rank for this column. A tie of different units is an error."""
    candidates = [m for m in mentions if m.kind == kind and m.rank > _DOUBTFUL]
    best = max(candidates, key=lambda m: m.rank, default=None)
    for other in candidates:
        if best and other.rank == best.rank and other.unit != best.unit:
            both = (f"{m.text} on line {m.line}" if m.line > 0 else m.text for m in (best, other))
            raise ValueError(
                f"{name} gives {_COLUMN[kind]} two units: {' and '.join(both)}. Put the right one in "
                "the header, as in x (µm), V (Hz)."
            )
    return best
