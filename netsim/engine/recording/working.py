"""The time that each node has spent computing, as of a row."""

import struct

import numpy as np

from netsim.records import Floats

_SPELL = np.dtype([("start", "f8"), ("ticks", "f8"), ("node", "i8"), ("iteration", "i8")])
_pack = struct.Struct("ddqq").pack


class WorkingTime:
    """Nodes run ahead of the rows, so each spell of work waits here until a row has passed it."""

    def __init__(self, nodes: int) -> None:
        self._settled = np.zeros(nodes)
        self._spells = bytearray()

    def add(self, node: int, iteration: int, start: float, ticks: float) -> None:
        self._spells += _pack(start, ticks, node, iteration)

    def settle(self, time: float, iteration: float) -> None:
        """Sum up the spells that ended by this time, and belong to this iteration or an earlier one."""
        if self._spells:
            spells = np.frombuffer(bytes(self._spells), _SPELL)
            ended = (spells["start"] + spells["ticks"] <= time) & (spells["iteration"] <= iteration)
            np.add.at(self._settled, spells["node"][ended], spells["ticks"][ended])
            self._spells = bytearray(spells[~ended].tobytes())

    def as_of(self, time: float, iteration: float) -> Floats:
        """Each node's ticks. A spell that is still going on counts up to `time`."""
        self.settle(time, iteration)
        spells = np.frombuffer(bytes(self._spells), _SPELL)
        spells = spells[(spells["start"] < time) & (spells["iteration"] <= iteration)]
        return self._settled + np.bincount(spells["node"], time - spells["start"], len(self._settled))
