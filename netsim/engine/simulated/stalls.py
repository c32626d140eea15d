"""Says why a run stands still: who waits for what, and which node acted last."""

from collections.abc import Sequence
from typing import NamedTuple

from netsim.engine.runtime.interpreter import Interpreter
from netsim.errors import counted, listed
from netsim.network.network import Network
from netsim.units import TICKS_PER_SECOND

_NAMED = 3


def waits_in_vain(node: Interpreter, network: Network, now: float) -> bool:
    """True if the node is in an exchange that can never end."""
    if node.buffer.awaited >= 0 and network.drifts and node.awaited and not node.awaited[2].reliable:
        return network.silent_from <= now
    return any(network.dead_from[network.topology.link((j, node.id))] <= now for j in node.buffer.absent())


class Waits(NamedTuple):
    """What one node waits for, and what it did last."""

    id: int
    is_running: bool
    since: float
    waiting_for: str
    last_active: float
    last_action: str
    """Empty if the node has done nothing."""


def waits_of(node: Interpreter) -> Waits:
    action = _last_action(node) if _last_active(node) or node.last_received else ""
    return Waits(
        node.id, node.state == "running", node.waiting_since, _waiting_for(node), _last_active(node), action
    )


def account_of_stall(nodes: Sequence[Waits], network: Network, now: float) -> str:
    dead = network.dead_nodes(now)
    waiting = [node for node in nodes if node.is_running and node.id not in dead]
    waiting.sort(key=lambda node: (node.id != network.server, node.since, node.id))
    parts = [node.waiting_for for node in waiting[:_NAMED]]
    if len(waiting) > _NAMED:
        parts.append(f"{counted(len(waiting) - _NAMED, 'more node')} behind them")
    if nodes and (action := max(nodes, key=lambda node: node.last_active).last_action):
        parts.append(action)
    return "; ".join(parts)


def _waiting_for(node: Interpreter) -> str:
    since, absent = f"since {node.waiting_since / TICKS_PER_SECOND:g} s", node.buffer.absent()
    if node.is_listening:
        return f"node {node.id} waits for a message {since}"
    if awaited := node.mailbox.awaited:
        return f"node {node.id} waits for {awaited} {since}"
    if not (absent and node.awaited):
        return f"node {node.id} is at work"
    senders = f"nodes {listed(absent, 5)}" if len(absent) > 1 else f"node {absent[0]}"
    return f"node {node.id} waits for {node.awaited[0]} from {senders} {since}"


def _last_active(node: Interpreter) -> float:
    return max(node.waiting_since, node.last_received[0] if node.last_received else 0)


def _last_action(node: Interpreter) -> str:
    text = f"node {node.id} acted last, at {_last_active(node) / TICKS_PER_SECOND:g} s"
    if node.last_received is None or node.last_received[0] < _last_active(node):
        return text
    envelope = node.last_received[1]
    text += f": it got {envelope.tag} from node {envelope.sender}"
    return (
        text
        if node.has_sent_since or not (node.is_listening or node.mailbox.wanted)
        else f"{text}, and sent nothing"
    )
