"""Holds what a method assumes and needs against a network: a note for the one, a refusal for the other."""

from typing import get_args

from agents import Assumption, Method
from agents.method import is_asynchronous
from agents.methods import METHODS
from netsim.errors import InputError, listed
from netsim.instance import Instance
from netsim.network.network import Network

_MEANINGS: dict[Assumption, str] = {
    "undirected": "undirected links",
    "symmetric": "a symmetric W",
    "doubly stochastic": "a doubly stochastic W",
    "fixed": "a fixed graph",
    "acks": "acks wherever messages can be lost",
}


def insist_on_needs(method: Method, label: str, instance: Instance) -> None:
    network = instance.network
    for need, reason in _unmet_needs(method, network).items():
        raise InputError(
            f"{label} needs {_MEANINGS[need]} ({reason}), but {network.breaks[need]}. {_fitting(instance)}"
        )


def doubts(cls: type[Method], name: str, instance: Instance) -> list[str]:
    """Why this method may not reach x* here."""
    network, notes = instance.network, _under_drift(cls, name, instance)
    assumed, breaks = _assumed(cls), network.breaks
    if assumed is None and (unusual := [how for what, how in breaks.items() if what != "acks"]):
        notes.append(
            f"{name} does not say what it assumes of the network, and here {' and '.join(unusual)}. "
            f"Give its class `assumes = ()`, or a tuple of some of {get_args(Assumption)[:4]}. "
            + _fitting(instance)
        )
    elif broken := [what for what in assumed or () if what in breaks]:
        notes.append(
            f"{name} assumes {' and '.join(_MEANINGS[what] for what in broken)}, but "
            f"{' and '.join(breaks[what] for what in broken)}, so it may not reach x*. {_fitting(instance)}"
        )
    bound = cls.eigenvalues_above if network.has_penalized_cost else None
    if bound is not None and (least := network.weights.eigenvalue_at_most(bound)) is not None:
        notes.append(
            f"{name} assumes that W has all eigenvalues above {bound:g}, but one is {least:.4g}; "
            "it may not converge. lazy_metropolis weights keep them above 0"
        )
    return notes


def _under_drift(cls: type[Method], name: str, instance: Instance) -> list[str]:
    network = instance.network
    if not network.drifts or cls.tolerates_stale:
        return []
    cause = "asynchronous: true" if network.asynchronous else "recovery: stale"
    shifts = f"under {cause}, each stale vector shifts the point where it settles away from x*"
    if cls.pushes_shares:
        return [f"{name} {'is an exact method, and ' if cls.exact else ''}loses mass: {shifts}"]
    if cls.exact:
        return [f"{name} is an exact method: {shifts}"]
    if instance.objective.costless and not is_asynchronous(cls):
        return [f"{name} cannot keep the mean: {shifts}"]
    return []


def _assumed(cls: type[Method]) -> list[Assumption] | None:
    """None if it does not say. An `assumes` with other values is the method's own business."""
    given = getattr(cls, "assumes", None)
    words = [given] if isinstance(given, str) else given
    if isinstance(words, tuple | list | set | frozenset) and all(word in list(_MEANINGS) for word in words):
        return [word for word in _MEANINGS if word in words]
    return None


def _unmet_needs(method: Method, network: Network) -> dict[Assumption, str]:
    """A method is asked only on a network that lacks something, so its own `needs` may mean anything else."""
    needs = method.needs() if network.breaks and callable(method.needs) else {}
    needs = dict(needs) if isinstance(needs, dict) else {}
    if is_asynchronous(type(method)):
        needs["fixed"] = "its nodes drift apart, and a schedule goes by iterations"
    return {need: reason for need, reason in needs.items() if need in network.breaks}


def _fitting(instance: Instance) -> str:
    network = instance.network
    names = [
        name
        for name, cls in METHODS.items()
        if not network.breaks.keys() & set(cls.assumes)
        and not _unmet_needs(cls(), network)
        and not _under_drift(cls, name, instance)
    ]
    return f"Methods that fit: {listed(names)}" if names else "No built-in method fits this network"
