"""Weka's ARFF, as rows of cells.

SciPy's reader takes the quoting of the first row for that of all, and refuses text that is not ASCII,
string attributes and sparse rows, all of which Weka writes.
"""

import re
from collections.abc import Iterator

from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, listed, shown

_START = re.compile(r"(?:\s*%[^\n]*\n)*+\s*@relation\b", re.IGNORECASE)
_WORD = re.compile(r"""'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)"|(%.*)|([^\s,{}%]+)""")


def is_arff(text: str) -> bool:
    return bool(_START.match(text))


def _words(line: str) -> list[str]:
    found = (
        single or double or plain for single, double, comment, plain in _WORD.findall(line) if not comment
    )
    return [re.sub(r"\\(.)", r"\1", word) for word in found]


def arff_rows(text: str, notes: Notes) -> Iterator[list[str]]:
    """The names of the attributes, and then each sample."""
    names: list[str] = []
    classes: list[list[str]] = []
    in_data = False
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := _words(line)):
            continue
        if in_data:
            yield _sample(words, line, number, classes)
        elif words[0].lower() == "@attribute" and len(words) > 2 and words[2].lower() != "relational":
            names.append(words[1])
            classes.append(words[2:] if "{" in line.partition("%")[0] else [])
            limits.DIMENSION.check(len(names) - 1)
        elif words[0].lower() == "@data" and names:
            in_data = True
            features = zip(names[:-1], classes, strict=False)
            if coded := [name for name, each in features if len(each) > 2 and "".join(each).isdecimal()]:
                notes.append(Diagnostic("coded_categories", names=coded))
            yield names
        elif words[0].lower() != "@relation":
            raise InputError(f"line {number}: {shown(line)} is out of place in ARFF")
    if not in_data:
        raise InputError("is cut short: it has no @data")


def _sample(words: list[str], line: str, number: int, classes: list[list[str]]) -> list[str]:
    cells = words
    if line.lstrip().startswith("{"):  # sparse: what is left out is 0, or the first class
        given = dict(zip(words[::2], words[1::2], strict=False))
        cells = [given.pop(str(place), each[0] if each else "0") for place, each in enumerate(classes)]
        cells += [*given, *words[: len(words) % 2]]
    if len(cells) != len(classes):
        raise InputError(f"line {number}: {shown(line)} does not fit the {len(classes)} attributes")
    for cell, each in zip(cells, classes, strict=True):
        if each and cell != "?" and cell not in each:
            raise InputError(f"line {number}: {shown(cell)} is not among the declared {listed(each)}")
    return cells
