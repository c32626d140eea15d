"""What the Newton forms of ADMM pay in bytes, on problems and draws that they were not developed on."""

import math
import statistics
import warnings

import netsim
from tests.benchmarks import held_out
from tests.benchmarks.timing import both_versions, line, paths, scenario

NEWTON, ORDERED = {"type": "newton_admm"}, {"type": "ordered_newton_admm"}
QUIET = {"stop": {"error": 1e-8, "iterations": 3000, "hold": False}, "log": {"messages": False}}


def run(data, forms):
    """The bytes that each form pays in each trial; infinity for a miss."""
    methods = [form | {"label": name} for name, form in forms.items()]
    with warnings.catch_warnings(action="ignore"):
        results = netsim.run(data | QUIET | {"methods": methods}, next(paths), workers=2)
    paid = {each: each.summary["bytes"] if each.status == "converged" else math.inf for each in results.runs}
    return {name: [cost for each, cost in paid.items() if each.label == name] for name in forms}


def spread(name, values):
    line(f"{name}, from {min(values):.2f} to {max(values):.2f}; median", statistics.median(values))


def options():
    """Bytes to 1e-8 on held-out problems, against newton_admm with a tuned c and no options"""
    forms = {"tuned": NEWTON | {"c": "tune"}, "c: 2": NEWTON, "c: auto": NEWTON | {"c": "auto"}}
    forms |= {"resend: 2": NEWTON | {"c": "tune", "resend": 2}, "ordered": ORDERED}
    ratios = {name: [] for name in forms if name != "tuned"}
    print(f"  {'':40}", *(f"{name:>10}" for name in ratios))
    for title, (topology, problem) in held_out.PROBLEMS.items():
        paid = run(
            {"network": {"topology": topology}, "problem": problem, "seed": 7, "tune": {"x": "bytes"}}, forms
        )
        for name, found in ratios.items():
            found.append(paid[name][0] / paid["tuned"][0])
        print(f"  {title:40}", *(f"{found[-1]:10.2f}" for found in ratios.values()), flush=True)
    for name, found in ratios.items():
        spread(name, found)


def draws():
    """Vectors a link to 1e-8, Hessians included, over 7 draws of the paper's quadratic"""
    forms = {
        "c: tune": NEWTON | {"c": {"tune": [3, 12]}},
        "c: auto": NEWTON | {"c": "auto"},
        "ordered": ORDERED,
    }
    for name, paid in run(scenario(trials=7, tune={"x": "bytes", "trials": 1}), forms).items():
        spread(name, [each / (400 * 32) for each in paid])


def few_samples():
    """Iterations to 1e-8 where nodes have fewer samples than features: the last release, now, and ordered"""
    with both_versions() as (old, new):
        for title, (topology, problem) in held_out.FEW_SAMPLES.items():
            data = {
                "network": {"topology": topology},
                "problem": problem,
                "stop": {"error": 1e-8, "iterations": 600},
            }
            forms = [(old, NEWTON | {"c": "auto"}), (new, NEWTON | {"c": "auto"}), (new, ORDERED)]
            ends = (version.run(data | {"methods": [form]}, "simpy")[1][0] for version, form in forms)
            cells = (
                end["iterations"] if end["status"] == "converged" else f"{end['error']:.0e}" for end in ends
            )
            print(f"  {title:40}", *(f"{cell:>10}" for cell in cells), flush=True)
