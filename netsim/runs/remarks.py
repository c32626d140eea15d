"""What a run's note says beyond how it ended: things that would make its numbers mislead."""

from collections.abc import Iterator

import numpy as np

from agents import Method
from agents.methods.esom import ESOM
from agents.methods.newton_tracking import NewtonTracking
from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Outcome
from netsim.errors import counted, listed
from netsim.instance import Instance
from netsim.network.network import Network
from netsim.units import TICKS_PER_SECOND

_NOTABLE_SHARE = 0.05
"""Of a run's messages, or of its time."""
_IDLE_ITERATIONS = 20
"""That a method may spend on setting itself up."""


def remarks(outcome: Outcome, method: Method, instance: Instance) -> list[str]:
    network = instance.network
    return [
        *_divergence(outcome, method, instance),
        *_damage(outcome, network),
        *_repeats(outcome, network),
        *_queues(outcome, network),
        *_impatience(outcome, network),
        *_progress(outcome, method, instance),
        *_conduct(outcome),
    ]


def _remedies(method: Method, instance: Instance) -> str:
    """For a run that is unstable."""
    steps = [
        name
        for name in ("alpha", "step", "gamma")
        if name in vars(method) and not isinstance(method, ESOM | NewtonTracking)
    ]
    damping = [name for name in ("c", "epsilon") if name in vars(method)]
    if damping and not steps:
        remedies = [f"a larger {damping[0]}"]
    else:
        remedies = [f"a smaller {' or '.join(steps) or 'step'}"]
    if vars(method).get("momentum"):
        remedies.append("less momentum")
    if instance.objective.samples:
        remedies.append("standardize: true for the data")
    if instance.network.drifts:
        remedies.append("waiting for all vectors")
    return f"try {', or '.join(remedies)}"


def _divergence(outcome: Outcome, method: Method, instance: Instance) -> Iterator[str]:
    if outcome.status == "diverged":
        what = "iterates" if instance.objective.optimum is None else "error"
        yield f"the {what} blew up by iteration {outcome.iterations:,}; {_remedies(method, instance)}"


def _progress(outcome: Outcome, method: Method, instance: Instance) -> Iterator[str]:
    first, last, spent = outcome.first_error, outcome.error, outcome.status == "completed"
    if outcome.note == STOPPED_BY_THEMSELVES and last > first / 2 > 0:
        yield f"the error {'barely fell' if last <= first else 'rose'}, from {first:.4g} to {last:.4g}"
    elif spent and last > 100 * max(first, 1):
        yield f"the error rose, from {first:.4g} to {last:.4g}; {_remedies(method, instance)}"
    elif spent and last == first > 0 and outcome.iterations > _IDLE_ITERATIONS:
        yield f"the error is just what it was at the start, {first:.4g}"
    if outcome.conduct.forms_hessians and instance.objective.estimates_hessians:
        yield "the cost has no hessian(x), so each Hessian came from 2p gradients, which are not counted"
    if outcome.unmeasured:
        yield f"some rows lack the problem's metrics, which failed with {outcome.unmeasured}"
    if instance.objective.batch and outcome.iterations and not outcome.conduct.draws_batches:
        yield "problem.batch had no effect, as the method never left the samples of a gradient to it"
    if instance.objective.costless and outcome.status != "diverged":
        x = outcome.iterates
        off = float(np.linalg.norm(x.mean(axis=0) - instance.x0.mean(axis=0)))
        if off > max(3 * np.linalg.norm(x.std(axis=0)), 1e-9 * np.abs(instance.x0).max()):
            yield f"the nodes agree on a point {off:.3g} from the mean of x0, which is not kept here"


def _conduct(outcome: Outcome) -> Iterator[str]:
    conduct, lockstep = outcome.conduct, outcome.rows == "iterations"
    if conduct.handlers_report and lockstep:
        yield (
            "handlers report, yet row t joins each node's t-th report, whenever that was; "
            "for snapshots, set `asynchronous = True` on the method"
        )
    elif conduct.sends and not conduct.waits and outcome.iterations > 1 and (lockstep or not outcome.time):
        yield (
            "nodes send and report but never wait for each other, so rows miss what they send: "
            "set `asynchronous = True` on the method, and let time pass with `yield node.sleep(seconds)`"
        )
    if conduct.handlers_work:
        yield "handlers evaluate the cost, and take no time for it; to have it timed, do it in the program"
    if conduct.shared:
        yield (
            f"the run changed {listed(conduct.shared, 3)}, which all nodes and runs share; "
            "keep a node's state in variables of `run` or on `self`, and draw from node.rng"
        )
    if conduct.unheard:
        yield (
            f"no node ever got a neighbour's {listed(conduct.unheard, 3)}, and each used its own: when "
            "nobody waits, an exchange gets only what came for earlier ones of the same kind and k"
        )
    if conduct.uneven_from and not conduct.handlers_report:
        yield (
            f"nodes make different numbers of exchanges in iteration {conduct.uneven_from}, so vectors of "
            "different iterations are paired from then on; all must make the same exchanges, "
            "so to send nothing, use `exchange(kind, None)`"
        )


def _damage(outcome: Outcome, network: Network) -> Iterator[str]:
    if (network.dead_from <= outcome.until).any() or network.dead_nodes(outcome.until):
        yield from _deaths(outcome, network)
    if outcome.abandoned:
        yield f"gave up on {counted(outcome.abandoned, 'control message')} that could not get through"


def _deaths(outcome: Outcome, network: Network) -> Iterator[str]:
    dead = [f"node {i}" for i in network.dead_nodes(outcome.until)]
    dead += [f"link [{i}, {j}]" for i, j in network.dead_edges(outcome.until)]
    yield f"down for good: {listed(dead)}"
    if len(parts := network.parts(outcome.until)) > 1:
        yield f"the network is split for good, into parts of {listed(parts)} nodes, which cannot agree on x*"
    if outcome.conduct.reliable and network.drifts:
        yield "a reliable exchange over a dead link never ends, so the nodes there stand still"
    elif outcome.stale and outcome.status != "converged":
        yield "nothing new crosses a dead link, which can keep any method from x*"


def _repeats(outcome: Outcome, network: Network) -> Iterator[str]:
    ledger, totals = outcome.ledger, outcome.ledger.totals
    notable, of_all = _NOTABLE_SHARE * totals["messages"], f"of the {totals['messages']:,} messages"
    if ledger.outage_repeats > notable:
        text = f"{ledger.outage_repeats:,} {of_all} are repeats that waited out an outage"
        late = ledger.last_sent > outcome.until
        if late:
            text += f", up to {ledger.last_sent / TICKS_PER_SECOND:.4g} s, which is past the last row"
        if network.links.backoff == 1:
            yield f"{text}: links.backoff: 2 spaces them out"
        elif late:
            yield text
    # A repeat is called for only by a lost copy or a lost ack.
    if (needless := totals["repeats"] - totals["lost"]) > notable:
        yield (
            f"at least {needless:,} {of_all} are repeats with nothing lost, as acks came too late: "
            "set a longer links.timeout"
        )


def _impatience(outcome: Outcome, network: Network) -> Iterator[str]:
    ledger, waits = outcome.ledger, network.links.stale and not network.asynchronous
    more = ledger.largest > max(ledger.smallest, 1) or ledger.totals["signals"]
    if waits and more and "bandwidth" in network.features and outcome.stale and not ledger.totals["lost"]:
        yield (
            f"{counted(outcome.stale, 'vector')} came too late with nothing lost, perhaps from nodes "
            "that larger or further messages held up; to wait for them, set a longer links.timeout"
        )


def _queues(outcome: Outcome, network: Network) -> Iterator[str]:
    """A backlog that is long beside both the run and an iteration is no passing burst."""
    if outcome.rows == "snapshots" and "bandwidth" in network.features and outcome.iterations:
        backlog = outcome.ledger.last_free - outcome.until
        if backlog > outcome.until * max(_NOTABLE_SHARE, 3 / outcome.iterations):
            yield (
                f"queues keep growing, to {backlog / TICKS_PER_SECOND:.3g} s on one link: nodes send faster "
                "than links carry, and hear ever older vectors. Raise the bandwidth, or slow the nodes"
            )
