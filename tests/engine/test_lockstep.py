"""Lockstep runs keep the numbers that version 0.1 gave them.

`lockstep.jsonl` has one scenario a line, with what that version measured. It is never regenerated. Its
round delays make many events fall on one instant, where their order decides who draws which loss.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import netsim
from tests.reference import iterates

PINNED = list(map(json.loads, Path(__file__).with_name("lockstep.jsonl").read_text().splitlines()))
COUNTS = ("status", "iterations", "exchanges", "messages", "bytes", "signals", "acks", "repeats", "lost")


def counts(run):
    return {name: run.summary[name] for name in COUNTS} | {
        "by link": run.links["messages"].to_pylist(),
        "by row": run.trace["messages"].to_pylist()[::4],
        "events": len(run.events),
    }


def reals(run):
    last = run.trace.to_pylist()[-1]
    return {
        "times": run.trace["time"].to_pylist()[::4],
        "last row": [last[name] for name in ("time", "error", "gradients", "hessians")],
        "iterates": iterates(run)[[0, -1]].tolist(),
    }


@pytest.mark.filterwarnings("ignore::netsim.Note")
@pytest.mark.parametrize("pinned", PINNED, ids=lambda pinned: pinned["scenario"]["seed"])
def test_counts_times_and_iterates_have_not_moved(pinned):
    (run,) = netsim.run(pinned["scenario"]).runs
    expected = pinned["counts"]
    if expected["status"] == "converged" and run.summary["error"] >= (run.summary["target"] or np.inf):
        expected = expected | {"status": "stopped"}
    assert counts(run) == expected
    for name, values in reals(run).items():
        np.testing.assert_allclose(values, pinned["reals"][name], rtol=1e-11, atol=1e-14, err_msg=name)
