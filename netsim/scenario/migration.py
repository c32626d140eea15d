"""Gives a resolved scenario the form that an earlier version stored, so that the two can be compared."""

from typing import Any

from netsim.spec import lookup


def in_the_form_of(earlier: object, resolved: Any, given: Any) -> Any:
    """`given` is the scenario as the user wrote it, without defaults."""
    resolved = _without_new_defaults(resolved, given, earlier)
    # Gabriel graphs were read in the wrong unit, so their stored runs must get no new ones beside them.
    if not _names_a_gabriel_graph(resolved):
        _restore_metres(resolved, earlier)
    return resolved


def _names_a_gabriel_graph(data: object) -> bool:
    if isinstance(data, dict | list):
        return any(map(_names_a_gabriel_graph, data.values() if isinstance(data, dict) else data))
    return isinstance(data, str) and "gabriel" in data.casefold()


def _without_new_defaults(filled: Any, given: Any, earlier: object) -> Any:
    if isinstance(filled, list) and isinstance(earlier, list) and len(filled) == len(earlier):
        return list(map(_without_new_defaults, filled, given, earlier))
    if not (isinstance(filled, dict) and isinstance(earlier, dict)):
        return filled
    return {
        key: _without_new_defaults(value, given.get(key, {}), earlier.get(key))
        for key, value in filled.items()
        if key in given or key in earlier
    }


def _restore_metres(data: Any, earlier: Any) -> None:
    """Version 0.1 wrote `unit: m` under {type: distance}. That is now left to the topology."""
    if isinstance(data, dict) and isinstance(earlier, dict):
        if str(lookup(data, "type")).casefold() == "distance" and earlier.get("unit") == "m":
            data.update({key: data.pop(key, "m") for key in earlier if key in data or key == "unit"})
        for key, value in data.items():
            _restore_metres(value, earlier.get(key))
