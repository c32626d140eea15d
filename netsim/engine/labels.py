"""What a message is called. Inside a run, a small number stands for each label."""

from typing import NamedTuple

import numpy as np

from agents.requests import ProgramError


class Label(NamedTuple):
    kind: str
    k: int | None
    length: int | None
    """Numbers in its vector: 0 for a bare number, None for a control message."""

    def __str__(self) -> str:
        text = repr(self.kind)
        if self.k is not None:
            text += f" (k = {self.k})"
        if self.length == 0:
            text += " (a number)"
        return text


class Labels:
    def __init__(self) -> None:
        self.all: list[Label] = []
        self._codes: dict[tuple[str, int | None, int | None], int] = {}

    def code(self, kind: str, k: int | None, length: int | None) -> int:
        """Of a program's message."""
        code = self._codes.get((kind, k, length))
        if code is not None and length is not None:  # no control message, so none of the engine's own
            return code
        if not isinstance(kind, str) or not kind or kind in ("ack", "done"):
            raise ProgramError(f"a kind is a word other than 'ack' and 'done', not {kind!r}")
        if k is not None and not (isinstance(k, int | np.integer) and 0 <= k < 2**31):
            raise ProgramError(f"k is a whole number from 0, or None, not {k!r}")
        return self._known(kind, k, length)

    def ack(self, code: int) -> int:
        return self._known("ack", self.all[code].k, None)

    def done(self) -> int:
        return self._known("done", None, None)

    def _known(self, kind: str, k: int | None, length: int | None) -> int:
        code = self._codes.get((kind, k, length))
        if code is None:
            code = self._codes[kind, k, length] = len(self.all)
            self.all.append(Label(kind, k, length))
        return code
