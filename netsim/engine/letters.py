"""What a node that drifts keeps of its neighbours' arrays, so that it can tell which is the newest."""

import math
from bisect import bisect_left
from typing import Any, Final

from netsim.engine.clock import Moment

Letter = tuple[float, int, int, int, Any]
"""An array's time and turn of arrival, by which letters compare; its exchange number, label and numbers.

It is a plain tuple for speed. Silence is a letter with None for numbers.
"""
NUMBER: Final = 2
LABEL: Final = 3
NUMBERS: Final = 4
NONE: Letter = math.inf, 0, -1, -1, None


def just_after(moment: Moment) -> Moment:
    """Less than this are the letters that have arrived by that moment."""
    return moment[0], moment[1] + 1


def last_sent(one: Letter, other: Letter) -> Letter:
    return one if one[NUMBER] >= other[NUMBER] else other


class Series:
    """One neighbour's letters under one label, as far as they may yet be the newest that has arrived."""

    __slots__ = ("_letters",)

    def __init__(self) -> None:
        self._letters: list[Letter] = []

    def add(self, letter: Letter) -> None:
        """In the order of their sending. Those that this one overtakes are dropped, so arrivals rise."""
        letters = self._letters
        while letters and letters[-1] > letter:
            letters.pop()
        letters.append(letter)

    def newest(self, before: Moment) -> Letter:
        letters = self._letters
        if len(letters) == 1:  # for speed
            return letters[0] if letters[0] < before else NONE
        arrived = bisect_left(letters, before)
        if not arrived:
            return NONE
        del letters[: arrived - 1]
        return letters[0]
