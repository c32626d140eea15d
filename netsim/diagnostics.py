"""Notes: what netsim tells a user beside the numbers. Each has a code and its facts.

`diagnostics.toml` has the wording for each code, with a {placeholder} for each fact. A placeholder takes
Python's format specifications, and three more:

    {names:list 5}      the first five items with commas between, and how many more there are
    {rows:count edge}   "1 edge", or "2,000 edges"
    {text:shown}        in quotes, and cut short if it is long
"""

import string
import tomllib
from collections.abc import Iterable
from functools import cache, partial
from importlib import resources
from typing import Any, Self

from netsim.errors import counted, listed, shown


class Diagnostic(str):
    """One note. As a string it is the note's text; programs go by its `code` and `facts`."""

    code: str
    facts: dict[str, Any]

    def __new__(cls, code: str, /, **facts: Any) -> Self:
        plain = {name: _plain(value) for name, value in facts.items()}
        note = super().__new__(cls, _Formatter().format(wording()[code], **plain))
        note.code = code
        note.facts = plain
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Diagnostic, self.code, **self.facts), ()

    def as_json(self) -> dict[str, Any]:
        return {"code": self.code, "facts": self.facts, "text": str(self)}


Notes = list[Diagnostic]


def about_runs(label: str, run: str, others: int, note: Diagnostic) -> Diagnostic:
    """A note on one run, for a reader who has several before them. It holds for `others` more."""
    return Diagnostic("about_runs" if others else "about_run", label=label, run=run, others=others, note=note)


@cache
def wording() -> dict[str, str]:
    return tomllib.loads(resources.files("netsim").joinpath("diagnostics.toml").read_text(encoding="utf-8"))


def _plain(value: Any) -> Any:
    """A fact as JSON can hold it: NumPy's values become Python's, and any collection a list."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str) and not hasattr(value, "_fields"):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | float | None) else str(value)


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        kind, _, argument = format_spec.partition(" ")
        if kind == "list":
            return listed(value, int(argument)) if argument else listed(value)
        if kind == "count":
            return counted(value, argument)
        return shown(value) if kind == "shown" else format(value, format_spec)
