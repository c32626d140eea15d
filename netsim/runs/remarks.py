"""What a run's note says beyond how it ended: things that would make its numbers mislead."""

from collections.abc import Iterator

from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Outcome
from netsim.errors import counted, listed
from netsim.network.network import Network
from netsim.units import TICKS_PER_SECOND

_NOTABLE_SHARE = 0.05
"""Of a run's messages, or of its time."""


def remarks(outcome: Outcome, network: Network) -> list[str]:
    found = [*_damage(outcome, network), *_repeats(outcome, network), *_queues(outcome, network)]
    if outcome.note == STOPPED_BY_THEMSELVES and outcome.error > outcome.first_error / 2 > 0:
        change = "barely fell" if outcome.error <= outcome.first_error else "rose"
        found.append(f"the error {change}, from {outcome.first_error:.4g} to {outcome.error:.4g}")
    if outcome.handlers_report and outcome.rows == "iterations":
        found.append(
            "handlers report, yet row t joins each node's t-th report, whenever that was; "
            "for snapshots, set `asynchronous = True` on the method"
        )
    return found


def _damage(outcome: Outcome, network: Network) -> Iterator[str]:
    if dead := network.dead_nodes(outcome.until):
        yield f"down for good: {listed(f'node {i}' for i in dead)}"
    if (network.dead_from <= outcome.until).any() and len(parts := network.parts(outcome.until)) > 1:
        yield f"the network is split for good, into parts of {listed(parts)} nodes, which cannot agree on x*"
    if outcome.abandoned:
        yield f"gave up on {counted(outcome.abandoned, 'control message')} that could not get through"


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


def _queues(outcome: Outcome, network: Network) -> Iterator[str]:
    """A backlog that is long beside both the run and an iteration is no passing burst."""
    if outcome.rows == "snapshots" and "bandwidth" in network.features and outcome.iterations:
        backlog = outcome.ledger.last_free - outcome.until
        if backlog > outcome.until * max(_NOTABLE_SHARE, 3 / outcome.iterations):
            yield (
                f"queues keep growing, to {backlog / TICKS_PER_SECOND:.3g} s on one link: nodes send faster "
                "than links carry, and hear ever older vectors. Raise the bandwidth, or slow the nodes"
            )
