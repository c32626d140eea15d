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
        why = f" ({reason})" if reason else ""
        raise InputError(
            f"{label} needs {_MEANINGS[need]}{why}, but {network.breaks[need]}. {_fitting(instance)}"
        )


def is_proximal(cls: type[Method]) -> bool:
    """Only by its own word: a subclass may have replaced the step that heeds the term."""
    return vars(cls).get("proximal") is True


def ignores_the_term(cls: type[Method], label: str, instance: Instance) -> InputError:
    remedy = (
        ""
        if cls in METHODS.values()
        else ". Call node.cost.shrink or prox; if it does so only later, set `proximal = True`"
    )
    return InputError(f"{label} would ignore the problem's non-smooth term{remedy}. {_fitting(instance)}")


def doubts(cls: type[Method], name: str, instance: Instance) -> list[str]:
    """Why this method may not reach x* here."""
    network, notes = instance.network, _under_drift(cls, name, instance)
    assumed, breaks = _known(getattr(cls, "assumes", None)), network.breaks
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
    if cls.pushes_shares and "codec" in network.features:
        notes.append(f"{name} loses mass under links.codec, which alters its shares, so it may not reach x*")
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


def _known(given: object) -> dict[Assumption, str] | None:
    """A method's words, with their reasons if it gives any. Other values are its own business."""
    words = [given] if isinstance(given, str) else given
    if not isinstance(words, tuple | list | set | frozenset | dict):
        return None
    reasons = {str(word).replace("_", " "): words[word] if isinstance(words, dict) else "" for word in words}
    return (
        {word: reasons[word] for word in _MEANINGS if word in reasons}
        if reasons.keys() <= _MEANINGS.keys()
        else None
    )


def _unmet_needs(method: Method, network: Network) -> dict[Assumption, str]:
    """A method is asked only on a network that lacks something, as its own `needs` may mean anything else."""
    if not network.breaks:
        return {}
    given = method.needs() if callable(method.needs) else method.needs
    needs = _known(given)
    if needs is None and isinstance(given, dict):
        raise InputError(f"the keys of `needs` are some of {listed(_MEANINGS)}, not {listed(given)}")
    if is_asynchronous(type(method)):
        needs = {**(needs or {}), "fixed": "its nodes drift apart, and a schedule goes by iterations"}
    return {need: reason for need, reason in (needs or {}).items() if need in network.breaks}


def _fitting(instance: Instance) -> str:
    network = instance.network
    names = [
        name
        for name, cls in METHODS.items()
        if not network.breaks.keys() & set(cls.assumes)
        and not _unmet_needs(cls(), network)
        and not _under_drift(cls, name, instance)
        and (is_proximal(cls) or not instance.objective.nonsmooth)
    ]
    return f"Methods that fit: {listed(names)}" if names else "No built-in method fits here"
