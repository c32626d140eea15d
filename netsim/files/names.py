"""Names as people write them: matching one file's to another's, ordering them, and the units in headings."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from netsim import units

LENGTHS: units.Units = units.LENGTH | {"mm": 1e-3, "cm": 1e-2, "ft": 0.3048, "mi": 1609.344}
"""Those that a heading may name."""
_SPELLINGS = {
    unit.casefold(): unit for unit in (*units.TIME, *LENGTHS, "%", "rad") if unit not in ("min", "h")
}
for _unit, _words in {
    "s": "secs", "ms": "millis milliseconds", "us": "usec micros microseconds", "ns": "nanoseconds",
    "m": "metres meters", "km": "kilometres kilometers", "ft": "feet", "mi": "miles", "%": "pct percent",
    "rad": "radians", "min": "minutes", "h": "hours",
}.items():  # fmt: skip
    _SPELLINGS |= dict.fromkeys(_words.split(), _unit)
_RATE = re.compile(
    r"(.+?)(?:[ _.(\[-]+(?:in[ _.])?|(?<=[a-z])(?=[A-Z]))"
    r"(?i:([kmgt]?)(bits?|bytes?|b)(ps|[ _./]+(?:per[ _.])?s(?:ec)?)?)[.)\] ]*"
)
_HEADING = re.compile(
    r"(.+?)(?:\s*[(\[]\s*(?:in )?(.+?)\s*[)\]]\.?|(?:[ _.]in)?[ _./-]+([^ _.]+?)\.?|(?<=[a-z])([A-Z]\w+|%))"
)


def heading_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as x_km, delayMs or `rate (Mbit/s)`. The unit may be ""."""
    if rate := _RATE.fullmatch(heading[:200]):
        name, prefix, unit, per_second = rate.groups()
        is_bytes = unit.casefold().startswith("byte") or (unit == "B" and per_second != "PS")
        if prefix or per_second:
            return name, f"{prefix.upper().replace('K', 'k')}{'B' if is_bytes else 'bit'}/s"
    if found := _HEADING.fullmatch(heading[:200]):
        word = found[2] or found[3] or found[4]
        is_plain = word in units.RATE or (
            found[2] and word in units.TIME
        )  # `delay_min` is no time in minutes
        if unit := word if is_plain else _SPELLINGS.get(word.casefold()):
            return found[1], unit
    return heading, ""


def lightly(name: str) -> str:
    """Without letter case, or a full stop at the end."""
    return name.casefold().removesuffix(".")


def _loosely(name: str) -> str:
    """Only letters and digits, without accents or leading zeros."""
    letters = unicodedata.normalize("NFKD", name.casefold()).translate(str.maketrans("øłđ", "old"))
    return re.sub(r"(?<!\d)0+(?=\d)|(?<!\d)[\W_]|[\W_](?!\d)", "", letters)


def number_in(name: str) -> str:
    """The numbers in a name such as client_07, or else the name."""
    return " ".join(digits.lstrip("0") or "0" for digits in re.findall(r"\d+", name)) or name


def matched(
    names: Sequence[str],
    known: Sequence[str],
    spellings: Sequence[Callable[[str], str]] = (lightly, _loosely),
) -> dict[str, int]:
    """The place in `known` of each name that is there: as it is, or else in a spelling that only one has."""
    found: dict[str, int] = {}
    for spelt in (str, *spellings):
        places: dict[str, int | None] = {}
        for place, name in enumerate(map(spelt, known)):
            places[name] = None if name in places or not name else place
        for name in names:
            if name not in found and (match := places.get(spelt(name))) is not None:
                found[name] = match
        if len(found) == len(set(names)):
            break
    return found


def in_natural_order(name: str) -> list[str | tuple[int, str]]:
    """A sort key under which client_2 comes before client_10."""
    parts = re.split(r"(\d+)", name)
    return [(len(part.lstrip("0")), part.lstrip("0")) if k % 2 else part for k, part in enumerate(parts)]
