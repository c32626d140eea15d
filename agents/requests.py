"""What passes between a program and an engine: the requests that it yields, and what comes back."""

from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias

from agents.vectors import Vector

Payload: TypeAlias = Any
"""Numbers that nobody can change any more: `bytes` on one node, a copy where one program stands for all."""
SILENCE = b"-"
"""The payload of an exchange in which the node sends nothing."""


class ProgramError(Exception):
    """A node program broke a rule of this interface."""


class Heard(Protocol):
    """The neighbours' vectors of one exchange."""

    def weighted_sum(self) -> Vector:
        """Σ_j w_ij v_j over the neighbours, without this node."""

    def sum(self) -> Vector:
        """Σ_j v_j over the neighbours."""

    def __getitem__(self, neighbour: int) -> Vector:
        """One neighbour's vector."""


class Message(NamedTuple):
    """A single message, as its handler gets it."""

    sender: int
    kind: str
    values: tuple[int, ...]
    vector: Vector | None = None


# Each node makes an Exchange and a Report in every iteration, so for speed they have no __init__.
class Exchange:
    __slots__ = ("k", "kind", "payload")

    kind: str
    payload: Payload
    k: int | None

    def _unsent(self, *_: object) -> NoReturn:
        raise ProgramError("a `yield` is missing: write `heard = yield node.exchange(...)`")

    weighted_sum = sum = __getitem__ = _unsent


class Report:
    __slots__ = ("payload",)

    payload: Payload


class Send(NamedTuple):
    to: int
    kind: str
    values: tuple[int, ...]
    payload: bytes | None


class Record(NamedTuple):
    event: str
    stage: int | None


class Sleep(NamedTuple):
    seconds: float


class Wait:
    __slots__ = ()


Round: TypeAlias = tuple[Exchange, ...]
Prompt: TypeAlias = Send | Record | Report
"""The requests that need no waiting, and so are open to a handler."""
Request: TypeAlias = Exchange | Round | Prompt | Sleep | Wait
Program: TypeAlias = Generator[Request, Any, None]
Handler: TypeAlias = Callable[[Message], Iterable[Prompt] | None]
