"""`make study`: tunes and measures the methods in five situations, and writes the page on what wins where.

Usage: python run_study.py PAGE_FOLDER [WORK_FOLDER]. A work folder that is given is kept and resumed.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from verdicts import SITUATIONS, write_page

HERE = Path(__file__).parent
ON_ARRAYS = {"quadratic", "by-label", "raw"}
"""In these, the array engine takes the methods that it can. It gives SimPy's numbers, sooner."""
NEED_SIMPY = {"relaxed_admm", "newton_admm", "tree_newton"}
FIGURES = {"quadratic": "bytes", "by-label": "bytes", "raw": "bytes", "radio": "time", "stragglers": "time"}


def netsim(*arguments: str | Path) -> str:
    print("netsim", *(str(each)[:60] for each in arguments), file=sys.stderr, flush=True)
    command = [sys.executable, "-m", "netsim", *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def measure(name: str, work: Path) -> list[Path]:
    """The results folders of one situation."""
    scenario, parts = HERE / f"{name}.yaml", dict[str, list[object]]()
    for entry in yaml.safe_load(scenario.read_text(encoding="utf-8"))["methods"]:
        on_arrays = name in ON_ARRAYS and entry["type"] not in NEED_SIMPY
        parts.setdefault("array" if on_arrays else "simpy", []).append(entry)
    for engine, methods in parts.items():
        options = [
            "--engine",
            engine,
            "--set",
            f"methods={json.dumps(methods)}",
            "--set",
            "log.messages=false",
        ]
        workers = str(os.cpu_count() or 1)
        netsim(
            "run", scenario, *options, "--out", work / f"{name}-{engine}", "--resume", "--workers", workers
        )
    return [work / f"{name}-{engine}" for engine in parts]


def run_study(page: Path, work: Path) -> None:
    page.mkdir(parents=True, exist_ok=True)
    folders = {name: measure(name, work) for name in SITUATIONS}
    for name, axis in FIGURES.items():
        netsim("plot", *folders[name], "--x", axis, "--log-x", "--bare", "--out", page / f"{name}.png")
    write_page(page, folders)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_study(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else scratch))
