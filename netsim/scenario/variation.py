"""The ways in which one scenario stands for many: lists, log-spaced ranges and random choices."""

import re
from typing import Any

import numpy as np

from netsim import limits, units
from netsim.errors import InputError, Key, shown, under
from netsim.spec import lookup
from netsim.streams import Streams


def in_lower_case(value: Any) -> Any:
    """A copy with `choice` and `logspace` spelt so."""
    if isinstance(value, list):
        return list(map(in_lower_case, value))
    if not isinstance(value, dict):
        return value
    special = len(value) == 1 and str(*value).casefold() in ("choice", "logspace")
    return {key.casefold() if special else key: in_lower_case(item) for key, item in value.items()}


def options(value: object) -> list[Any]:
    """A list, or the list that {logspace: [low, high, count]} stands for."""
    if isinstance(value, dict) and list(value) == ["logspace"]:
        with under("logspace"):
            if not isinstance(bounds := value["logspace"], list) or len(bounds) != 3:
                raise InputError("expected [low, high, count]")
            low, high, count = units.number(bounds[0]), units.number(bounds[1]), units.whole(bounds[2])
            if not 0 < low < high or count < 2:
                raise InputError(
                    "needs 0 < low < high and a count from 2; give values, as in [1e-3, 1e-1, 5]"
                )
            limits.RUNS.check(count)
        return [float(f"{point:.12g}") for point in np.geomspace(float(low), float(high), count)]
    if not isinstance(value, list) or not value:
        raise InputError(
            f"expected a list of values, or {{logspace: [low, high, count]}}, not {shown(value)}"
        )
    for item in value:
        if isinstance(item, str) and re.fullmatch(r"0\d+", item):
            raise InputError(f"a comma split a number before {item!r}; {units.DECIMAL_COMMA}")
    return value


def is_choice(value: object) -> bool:
    return isinstance(value, dict) and list(value) == ["choice"]


def draw(value: Any, streams: Streams, drawn: dict[str, Any], path: Key = (), stream: Key = ()) -> Any:
    """A copy with each {choice: …} settled. `drawn` gets the outcomes, by dotted key."""
    if is_choice(value):
        with under("choice"):
            choices = options(value["choice"])
        picked = choices[streams.key("choice", *stream) % len(choices)]
        drawn[".".join(map(str, path))] = picked
        return draw(picked, streams, drawn, path, (*stream, "choice") if is_choice(picked) else stream)
    if not isinstance(value, dict | list):
        return value
    settled = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        # A method's stream goes by its type, so that its draw does not depend on the others listed.
        is_method = path == ("methods",) and isinstance(item, dict)
        part = str(lookup(item, "type")).rpartition(":")[2] if is_method else key
        with under(key):
            settled[key] = draw(item, streams, drawn, (*path, key), (*stream, part))
    return settled if isinstance(value, dict) else list(settled.values())
