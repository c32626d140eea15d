"""`make study`: tunes and measures the methods in six situations, and writes the page on what wins where.

Usage: python run_study.py PAGE_FOLDER [WORK_FOLDER]. A work folder that is given is kept and resumed.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from verdicts import SITUATIONS, write_page

HERE = Path(__file__).parent


def netsim(*arguments: str | Path) -> None:
    print("netsim", *arguments, file=sys.stderr, flush=True)
    subprocess.run([sys.executable, "-m", "netsim", *arguments], check=True, stdout=subprocess.DEVNULL)


def run_study(page: Path, work: Path) -> None:
    page.mkdir(parents=True, exist_ok=True)
    options = ["--engine", "auto", "--resume", "--workers", str(os.cpu_count() or 1)]
    for name, situation in SITUATIONS.items():
        netsim("run", HERE / f"{name}.yaml", *options, "--out", work / name)
        netsim(
            "plot",
            work / name,
            "--x",
            situation.tuned_for,
            "--log-x",
            "--bare",
            "--out",
            page / f"{name}.png",
        )
    write_page(page, work)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_study(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else scratch))
