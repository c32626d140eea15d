"""`make study`: tunes and measures the methods in each situation, and writes the page on what wins where.

Usage: python run_study.py PAGE_FOLDER WORK_FOLDER. The work folder is kept and resumed.

Each scenario describes a shared network, and its `x-unshared` has the keys of `network` that make every link
a cable of its own. The methods are tuned on one of the two, and then run on the other at the same settings.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml
from situations import SITUATIONS, TARGETS, folder_of, runs_in, waits
from verdicts import write_page

HERE = Path(__file__).parent
Scenario = dict[str, Any]


def command_line(*arguments: str | Path) -> None:
    print("netsim", *arguments, file=sys.stderr, flush=True)
    subprocess.run([sys.executable, "-m", "netsim", *arguments], check=True, stdout=subprocess.DEVNULL)


def run(scenario: Scenario, out: Path) -> None:
    file = out.with_name(f"{out.name}.yaml")
    file.write_text(yaml.safe_dump(scenario, sort_keys=False), encoding="utf-8")
    command_line(
        "run", file, "--engine", "auto", "--resume", "--workers", str(os.cpu_count() or 1), "--out", out
    )


def at_the_settings(scenario: Scenario, tuned: Path) -> Scenario:
    """The scenario with each method at the setting that it has in the folder `tuned`.

    If a method's nodes wait for each other, sharing cannot change its iterates. So it needs no target, and
    runs just as far as its slowest trial had to.
    """
    runs, methods = runs_in(tuned), []
    for entry in scenario["methods"]:
        own = runs[entry["label"]]
        entry = entry | {key: own[0].parameters[key] for key in entry if _is_tuned(entry[key])}
        arrivals = [run.summary["iterations"] for run in own if run.status == "converged"]
        stop = (
            {"iterations": max(arrivals, default=0)} if waits(own[0]) else scenario["stop"] | {"hold": True}
        )
        if stop.get("iterations") != 0:
            methods.append(
                entry | {"with": entry.get("with", {}) | {f"stop.{k}": v for k, v in stop.items()}}
            )
    return {key: value for key, value in scenario.items() if key not in ("tune", "stop")} | {
        "methods": methods
    }


def _is_tuned(value: object) -> bool:
    return value == "tune" or (isinstance(value, dict) and "tune" in value)


def measure(name: str, work: Path) -> None:
    scenario = yaml.safe_load((HERE / f"{name}.yaml").read_text(encoding="utf-8"))
    del scenario["sweep"]
    unshared = scenario["network"] | scenario["x-unshared"]
    networks = {True: scenario["network"], False: {k: v for k, v in unshared.items() if v is not None}}
    first = SITUATIONS[name].is_tuned_when_shared
    for target in TARGETS:
        aimed = scenario | {"stop": scenario["stop"] | {"error": target}}
        run(aimed | {"network": networks[first]}, tuned := folder_of(work, name, target, first))
        other = at_the_settings(aimed | {"network": networks[not first]}, tuned)
        run(other, folder_of(work, name, target, not first))


def draw(name: str, work: Path, page: Path) -> None:
    folder = folder_of(work, name, TARGETS[-1], is_shared=True)
    axes = "--x", "time", "--log-x", "--y", "error", "--target", str(TARGETS[-1])
    command_line("plot", folder, *axes, "--bare", "--out", page / f"{name}.png")


if __name__ == "__main__":
    page, work = map(Path, sys.argv[1:])
    for folder in (page, work):
        folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(HERE / "scaled_admm.py", work)
    for name in SITUATIONS:
        measure(name, work)
        draw(name, work, page)
    write_page(page, work)
