"""A run under `stop.hold`: made to its first crossing, watched, and made again if that did not hold."""

import math
from collections.abc import Callable
from dataclasses import replace

from netsim.engine.outcome import Budget, Outcome, Watched


def run_until_held(
    run: Callable[[Budget], Outcome], watch: Callable[[Budget], Watched], budget: Budget
) -> tuple[Outcome, Watched | None]:
    """`run` replaces the files of any earlier call. A run that never meets its target needs no watch.

    The watch starts from row 0 again. It keeps no rows, so its memory does not grow as it looks ahead.
    """
    outcome = run(budget)
    if not outcome.reached:
        return outcome, None
    watched = watch(budget)
    crossing = watched.last["iteration"] if watched.status == "converged" else math.inf
    if crossing != outcome.iterations:
        outcome = run(replace(budget, from_row=crossing))
        if outcome.reached and outcome.iterations != crossing:  # as when a method draws from np.random
            outcome = run(replace(budget, from_row=math.inf))
    return outcome, watched
