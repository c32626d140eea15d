"""What a message is called. Inside a run, a small number stands for each label."""

from typing import NamedTuple

import numpy as np

from agents.errors import ProgramError
from agents.payloads import ONE_SHAPE, Shape

CONTROL_BYTES = 4
"""Of each integer in a control message, and of one that has none."""


class Label(NamedTuple):
    kind: str
    k: int | None
    shape: Shape | None
    """Of its array; None for a control message."""

    def __str__(self) -> str:
        return repr(self.kind) if self.k is None else f"{self.kind!r} (k = {self.k})"


def different_shapes(label: Label, other: Shape | None) -> ProgramError:
    one, another = ("a number" if shape == () else f"of shape {shape}" for shape in (label.shape, other))
    return ProgramError(
        f"neighbours send different shapes: {label} is {one}, and also {another}. {ONE_SHAPE}"
    )


class Labels:
    def __init__(self, vector: Shape, one_shape: bool) -> None:
        """With `one_shape`, exchanges of one kind and k must keep theirs: nothing else could match them."""
        self.all: list[Label] = []
        self._vector, self._one_shape = vector, one_shape
        self._exchanges: dict[tuple[str, int | None, Shape], int] = {}
        self.of_vectors: dict[tuple[str, int | None], int] = {}
        """For speed, ports keep here the labels of exchanges of p-vectors, by kind and k."""
        self._others: dict[tuple[str, int | None, Shape | None], int] = {}
        self._first: dict[tuple[str, int | None], int] = {}
        """The first label of each kind and k."""
        self._shapeless: set[int] = set()
        """Those under which there has been nothing but silence. The first array gives them its shape."""

    def exchange(self, kind: str, k: int | None, shape: Shape) -> int:
        code = self._exchanges.get((kind, k, shape))
        if code is None:
            code = self.silence(kind, k)
            if code in self._shapeless:
                self._shapeless.remove(code)
                self.all[code] = Label(kind, k, shape)
            elif self._one_shape:
                error = different_shapes(self.all[code], shape)
                raise ProgramError(f"{error}. When nobody waits, each shape needs a kind of its own")
            else:
                code = self._add(kind, k, shape)
            self._exchanges[kind, k, shape] = code
        return code

    def silence(self, kind: str, k: int | None) -> int:
        """For a node that has never sent this kind, and so has given it no shape."""
        _check(kind, k)
        if (kind, k) not in self._first:
            self._first[kind, k] = code = self._add(kind, k, self._vector)
            self._shapeless.add(code)
        return self._first[kind, k]

    def single(self, kind: str, shape: Shape | None) -> int:
        _check(kind, None)
        return self._other(kind, None, shape)

    def ack(self, code: int) -> int:
        return self._other("ack", self.all[code].k, None)

    def done(self) -> int:
        return self._other("done", None, None)

    def _other(self, kind: str, k: int | None, shape: Shape | None) -> int:
        code = self._others.get((kind, k, shape))
        if code is None:
            code = self._others[kind, k, shape] = self._add(kind, k, shape)
        return code

    def _add(self, kind: str, k: int | None, shape: Shape | None) -> int:
        self.all.append(Label(kind, k, shape))
        return len(self.all) - 1


def _check(kind: object, k: object) -> None:
    if not isinstance(kind, str) or not kind or kind in ("ack", "done"):
        raise ProgramError(f"a kind is a word other than 'ack' and 'done', not {kind!r}")
    if k is not None and not (isinstance(k, int | np.integer) and 0 <= k < 2**31):
        raise ProgramError(f"k is a whole number from 0, or None, not {k!r}")
