"""A run under `stop.hold`: made to its first crossing, watched, and made again if that did not hold."""

import math
from collections.abc import Callable
from dataclasses import replace

from netsim.engine.outcome import Outcome
from netsim.engine.recording.stopping import Watched
from netsim.engine.recording.terms import Budget
from netsim.metrics import MetricFailure


def run_until_held(
    run: Callable[[Budget], Outcome], watch: Callable[[Budget], Watched], budget: Budget
) -> tuple[Outcome, Watched | None]:
    """`run` replaces the files of any earlier call. A run that never meets its target needs no watch.

    The watch starts from row 0 again. It keeps no rows, so its memory does not grow as it looks ahead.
    """
    outcome = run(budget)
    if not outcome.reached:
        return outcome, None
    try:
        watched = watch(budget)
    except MetricFailure as failure:  # in a row past the run's last, so the crossing cannot be confirmed
        assert outcome.crossings
        watched = Watched("failed", outcome.last, outcome.crossings, outcome.last["exchanges"], str(failure))
    crossing = watched.last["iteration"] if watched.status == "converged" else math.inf
    if crossing != outcome.iterations:
        outcome = run(replace(budget, from_row=crossing))
        if outcome.reached and outcome.iterations != crossing:  # as when a method draws from np.random
            outcome = run(replace(budget, from_row=math.inf))
    return outcome, watched
