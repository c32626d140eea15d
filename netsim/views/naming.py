"""Short names for curves and panels. The runs' own labels stay as they are."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from netsim.units import NUMBER
from netsim.views.groups import Group

_FRACTION = re.compile(r"(?<==)-?\d+(?:\.\d+(?:e[-+]?\d+)?|e[-+]?\d+)(?![\w.])")
_SPEAK_FOR_THEMSELVES = ("folder", "problem", "topology", "type", "data", "name", "file")


def point_names(points: Sequence[dict[str, Any]]) -> list[str]:
    """For some values of swept keys. Of a whole section, only what differs from the others is named."""
    flat = [{key: _section(value) for key, value in point.items()} for point in points]
    names = []
    for point in flat:
        parts: list[str] = []
        for key, value in point.items():
            rivals = [other[key] for other in flat if key in other and other[key] != value]
            name = "target" if key.casefold() == "stop.error" else key.rpartition(".")[2]
            parts += _telling(name, value, rivals)
        names.append(", ".join(parts))
    return names


def _section(value: Any) -> Any:
    with suppress(ValueError):
        return json.loads(value) if isinstance(value, str) and value.startswith("{") else value
    return value


def _telling(name: str, value: Any, rivals: list[Any]) -> Iterator[str]:
    if not isinstance(value, dict):
        text = str(value).lower() if value is None or isinstance(value, bool) else str(value)
        yield text if name in _SPEAK_FOR_THEMSELVES and isinstance(value, str) else f"{name}={text}"
        return
    alike = [other for other in rivals if isinstance(other, dict) and other.get("type") == value.get("type")]
    if "type" in value and (len(alike) < len(rivals) or not rivals):
        yield from _telling(name, value["type"], [])
    for key, item in value.items():
        others = [other.get(key) for other in alike if other.get(key) != item]
        if key != "type" and (others or not (alike or "type" in value)):
            yield from _telling(key, item, others)


def curve_names(groups: Sequence[Group], panels: Sequence[Sequence[Group]]) -> dict[Group, str]:
    """Those that mean the same in several panels get the same name."""
    apart = len(panels) > 1
    contexts = [
        {
            key: value
            for key, value in each.context.items()
            if not (key == "folder" and each.only_here) and not (apart and key in each.point)
        }
        for each in groups
    ]
    details = dict(zip(groups, point_names(contexts), strict=True))
    rests = {each: each.method.removeprefix(each.family).replace("=tune", " tuned") for each in groups}
    # A method whose one setting differs from panel to panel, as after --best, goes without its numbers.
    for family in {each.family for each in groups}:
        kin = [[each for each in panel if each.family == family] for panel in panels]
        if all(len({each.method for each in own}) <= 1 for own in kin):
            members = [each for own in kin for each in own]
            if len({each.method for each in members}) > 1:
                rests |= {each: _options(each) for each in members}
    tails = {key: rests[key] + (f", {details[key]}" if details[key] else "") for key in rests}
    names: dict[Group, str] = {}
    for family in {each.family for each in groups}:
        keys = [each for each in groups if each.family == family]
        names |= {
            key: family + tail for key, tail in zip(keys, _rounded([tails[k] for k in keys]), strict=True)
        }
    return {each: names[each] for each in groups}


def _options(each: Group) -> str:
    """What sets a method apart, without the numbers that may differ from panel to panel."""
    words = [key if re.fullmatch(NUMBER, value) else f"{key}={value}" for key, value in each.variant.items()]
    return f" ({', '.join(words)})" if words else ""


def _rounded(texts: list[str]) -> list[str]:
    """With their numbers to two digits, or as many more as it takes to tell them apart."""
    for digits in range(2, 12):
        short = [_FRACTION.sub(partial(_to_digits, digits), text) for text in texts]
        if len(set(short)) == len(set(texts)):
            return short
    return texts


def _to_digits(digits: int, number: re.Match[str]) -> str:
    """Rounded first, so that 147.5 gives 150 and not 1.5e+02."""
    value = float(f"{float(number[0]):.{digits}g}")
    return f"{value:.12g}"
