"""Replaces the arrays that attackers send to honest nodes. No program knows of it.

Each such message gets an envelope of its own, billed like the true one. Most attacks forge it as it is sent.
An omniscient attack needs the honest arrays of the same round, so its message travels as a `bytearray`, which
is overwritten when the victim reads it. The payload log holds that same buffer, and so shows what was read.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.errors import ProgramError
from agents.payloads import Frozen, Shape, real_array
from agents.requests import Payload
from netsim.engine.runtime.diagnostics import ProgramFacts
from netsim.engine.runtime.exchange_result import ExchangeResult
from netsim.engine.runtime.messages import Envelope, Round, Tag
from netsim.engine.runtime.programs import own_copy
from netsim.engine.runtime.transport import Outlet, Transport
from netsim.engine.runtime.wait_policies import WaitPolicy
from netsim.instance import Instance


class Forger:
    """The attack, with its own random stream for one node: an attacker, or an omniscient attack's victim."""

    def __init__(self, node: int, instance: Instance) -> None:
        assert instance.network.attackers
        self.attackers = instance.network.attackers.nodes
        self.attack = own_copy(instance.network.attackers.attack)
        self._rng = instance.streams.rng("attack", node)

    def forged(self, true: bytes, honest: Sequence[bytes], shape: Shape) -> bytes:
        rows = np.ndarray((len(honest), *shape), float, b"".join(honest)).copy()
        array = self.attack.forge(np.ndarray(shape, float, true).copy(), rows, self._rng)
        if np.shape(array) != shape or array is None:
            found = "None" if array is None else np.shape(array)
            raise ProgramError(f"{type(self.attack).__name__}.forge got shape {shape}, and returned {found}")
        return real_array(array, "exchange").tobytes()

    def overwrite(self, own: Payload | None, arrived: dict[int, Any], shape: Shape) -> None:
        """`arrived` has one round's arrays by sender. With no honest array at all, the true one stands in."""
        others = [numbers for sender, numbers in arrived.items() if sender not in self.attackers]
        for attacker in sorted(self.attackers.intersection(arrived)):
            mine = own.get(attacker) if isinstance(own, dict) else own
            honest = [mine.numbers if isinstance(mine, Frozen) else mine, *others] if mine else others
            true = bytes(arrived[attacker])
            arrived[attacker][:] = self.forged(true, honest or [true], shape)

    def overwrite_replies(self, replies: Iterable[Envelope]) -> None:
        by_tag: dict[Tag, dict[int, Any]] = {}
        for envelope in replies:
            by_tag.setdefault(envelope.tag, {})[envelope.sender] = envelope.numbers
        for tag, arrived in by_tag.items():
            self.overwrite(None, arrived, tag.shape or ())


class ForgingOutlet:
    """Stands between an attacker's `Sender` and its transport."""

    def __init__(self, transport: Transport, forger: Forger, facts: ProgramFacts) -> None:
        self._transport = transport
        self._forger = forger
        self._facts = facts

    def routes(self, receivers: Sequence[int]) -> list[Any]:
        return [(receiver, *self._transport.routes([receiver])) for receiver in receivers]

    def broadcast(self, envelope: Envelope, route: Any, round: Round, continued: bool) -> None:
        self._transport.broadcast(self._for(route[0], envelope), route[1], round, continued)

    def send(self, envelope: Envelope, receiver: int, round: Round, continued: bool = False) -> None:
        self._transport.send(self._for(receiver, envelope), receiver, round, continued)

    def allow_for(self, tag: Tag, array: Frozen) -> None:
        self._transport.allow_for(tag, array)

    def _for(self, receiver: int, envelope: Envelope) -> Envelope:
        forger, tag = self._forger, envelope.tag
        if envelope.numbers is None or receiver in forger.attackers:
            return envelope
        if not forger.attack.omniscient:
            return replace(envelope, numbers=forger.forged(envelope.numbers, [], tag.shape or ()))
        if tag.single and not tag.is_reply:
            self._facts.cannot_forge = True
            raise ProgramError(
                f"the attack needs the honest arrays of the same round, and {tag} is a single message, which "
                "is in none; choose another attack, such as sign_flip"
            )
        return replace(envelope, numbers=bytearray(envelope.numbers))


class Deceived:
    """The wait policy of an omniscient attack's victim."""

    def __init__(self, policy: WaitPolicy, forger: Forger) -> None:
        self._policy = policy
        self._forger = forger

    def begin(self, number: int, tag: Tag, round: Round, since: float) -> Any:
        return self._policy.begin(number, tag, round, since)

    def finish(self, number: int, tag: Tag, own: Payload | None) -> ExchangeResult | None:
        if result := self._policy.finish(number, tag, own):
            new = {
                j: result.arrays[place] for j, place in result.around.senders.items() if j not in result.old
            }
            self._forger.overwrite(own, new, result.shape)
        return result


def forging_at(
    node: int, instance: Instance, transport: Transport, facts: ProgramFacts
) -> tuple[Outlet, Forger | None]:
    """What the node sends through; and for a possible victim of an omniscient attack, its forger."""
    attackers = instance.network.attackers
    if attackers and node in attackers.nodes:
        return ForgingOutlet(transport, Forger(node, instance), facts), None
    return transport, Forger(node, instance) if attackers and attackers.attack.omniscient else None
