"""This process among the ranks. It waits by probing with short sleeps, since MPI's own waits spin."""

import math
import os
import time
from typing import Any

from netsim.errors import InputError

OBSERVER = 0
INSTALL = (
    'the engine mpi needs an MPI, such as Debian\'s openmpi-bin, and the extra "mpi": '
    'in a clone of netsim, run pip install ".[mpi]"'
)
_SHORTEST_SLEEP, _LONGEST_SLEEP = 5e-5, 1e-3
_OPEN_SENDS = 32


def rank_timeout() -> float:
    """The seconds of silence after which a rank counts as hung."""
    given = os.environ.get("NETSIM_RANK_TIMEOUT", "60")
    if not given.replace(".", "", 1).isdecimal() or not float(given):
        raise InputError(f"NETSIM_RANK_TIMEOUT is a number of seconds, not {given!r}")
    return float(given)


class RankLost(OSError):
    """The job cannot go on. Like a full disk, this ends the whole study, and fails no run."""


class World:
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError(INSTALL) from None
        self._comm: Any = MPI.COMM_WORLD
        self._anyone: int = MPI.ANY_SOURCE
        self.rank: int = self._comm.rank
        self.holders = range(1, self._comm.size)
        """The ranks that hold nodes."""
        self.is_crowded: bool = self._comm.Split_type(MPI.COMM_TYPE_SHARED).size > (os.cpu_count() or 1)
        """True if this machine has more ranks than cores."""
        self._sends: list[Any] = []
        self._origin = time.perf_counter_ns()

    def now(self) -> float:
        """In ticks since this process began, so no two ranks share a clock even on one machine."""
        return float(time.perf_counter_ns() - self._origin)

    def send(self, rank: int, *message: Any) -> None:
        """Does not wait. Messages from one rank to another keep their order."""
        self._sends.append(self._comm.isend(message, rank))
        if len(self._sends) > _OPEN_SENDS:
            self._sends = [request for request in self._sends if not request.Test()]

    def poll(self, rank: int | None = None) -> Any:
        """The next message, from any rank or from this one, or None if none has come."""
        source = self._anyone if rank is None else rank
        # A probe that finds nothing takes in what has arrived, and only the next probe sees that.
        found = self._comm.improbe(source) or self._comm.improbe(source)
        return found.recv() if found else None

    def receive(self, rank: int | None = None, seconds: float = math.inf) -> Any:
        since = time.monotonic()
        while (message := self.poll(rank)) is None:
            if (waited := time.monotonic() - since) > seconds:
                raise RankLost(f"rank {rank} has not answered for {seconds:g} s")
            pause(waited)
        return message

    def finish_sends(self) -> None:
        while self._sends:
            self._sends = [request for request in self._sends if not request.Test()]
            pause(0)

    def abort(self) -> None:
        self._comm.Abort(1)


def pause(waited: float, at_most: float = math.inf) -> None:
    """Sleep for a share of the seconds already waited, so that no wait is much longer than it must be."""
    time.sleep(min(max(waited / 8, _SHORTEST_SLEEP), _LONGEST_SLEEP, at_most))
