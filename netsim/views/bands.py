"""What stands for several trials in a plot: a centre, and a band around it."""

import numpy as np

from netsim.records import Floats

BANDS = ("quartiles", "range", "ci")
_HUGE = 1e300


def spread(trials: Floats, band: str, logarithmic: bool) -> tuple[Floats, Floats, Floats]:
    """The band's lower edge, the centre and the upper edge. `trials` has one row for each trial."""
    values = np.minimum(trials, _HUGE)
    if band != "ci":
        low, centre, high = np.quantile(values, [0.25, 0.5, 0.75] if band == "quartiles" else [0, 0.5, 1], 0)
        return low, centre, high
    from scipy.special import stdtrit

    with np.errstate(all="ignore"):
        values = np.log(values.clip(0)) if logarithmic else values
        mean, count = values.mean(axis=0), len(values)
        half = np.nan_to_num(stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / count**0.5)
        low, centre, high = (
            np.exp([mean - half, mean, mean + half]) if logarithmic else (mean - half, mean, mean + half)
        )
    return low, centre, high


def described(band: str, logarithmic: bool) -> str:
    if band == "ci":
        return f"Lines are {'geometric ' * logarithmic}means over trials, bands their 95% intervals"
    return f"Lines are medians over trials, bands the {band}"
