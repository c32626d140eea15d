"""What differs between Pythons, libraries, systems and terminals. Windows and macOS are only mocked."""

import datetime
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import MagicMock

import pytest

import netsim
from netsim.cli import terminal
from netsim.runs import folder, locking
from netsim.views.text import Sheet
from tests.support import DGD, EXCHANGE, NN, REPORT, loop, scenario


def test_a_bundled_scenario_is_checked(cli):
    assert "diameter     25" in cli("check", "quadratic").out


def test_a_users_method_with_a_parameter_gets_no_false_note(one):
    method = loop(EXCHANGE, "x = heard.mix() * self.shrink", REPORT, attributes="shrink: float = 0.5")
    assert not one(method=method).summary["note"]


def test_runs_in_threads_do_not_disturb_each_other():
    def run(name):
        netsim.run(scenario(methods=[DGD, NN], trials=4, seed=len(name)), name)

    run("alone")
    threads = [threading.Thread(target=run, args=[name]) for name in ("first", "2nd", "the third")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert Path("first/summary.csv").read_text() == Path("alone/summary.csv").read_text()
    assert "failed" not in Path("2nd/summary.csv").read_text() + Path("the third/summary.csv").read_text()


def test_runs_that_start_in_one_second_get_a_folder_each(monkeypatch):
    monkeypatch.setattr(folder, "datetime", MagicMock(now=lambda: datetime.datetime(2030, 1, 1)))
    assert len({folder.new_dated_folder("a") for _ in range(3)}) == 3


def test_a_summary_that_is_open_in_excel_does_not_end_a_sweep(saved, cli, monkeypatch):
    def replace(source, target, replace=Path.replace):
        if target.name == "summary.csv" and target.exists():
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as windows:
        windows.setattr(Path, "replace", replace)
        status, _, err = cli("run", saved(trials=3), "--out", "out")
    assert status == 0 and "summary.csv is open in another program" in err
    assert len(netsim.load("out").runs) == 3
    assert cli("run", "s.yaml", "--out", "out", "--resume").status == 0
    assert len(Path("out/summary.csv").read_text().splitlines()) == 4


def test_a_command_is_quoted_for_cmd_exe(monkeypatch):
    monkeypatch.setattr(terminal, "sys", MagicMock(platform="win32"))
    words = ["netsim", "run", r"C:\My runs\s.yaml", "--out", "a&b", r"results\x"]
    assert terminal.command_line(words) == r'netsim run "C:\My runs\s.yaml" --out "a&b" results\x'


def test_the_folder_is_locked_on_windows(monkeypatch):
    monkeypatch.setattr(locking, "sys", MagicMock(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", MagicMock(**{"locking.side_effect": [None, PermissionError]}))
    with locking.locked(Path()), pytest.raises(netsim.InputError, match="another"), locking.locked(Path()):
        pass
    assert not list(Path().iterdir())


def test_accelerate_is_held_to_one_thread_before_numpy_loads():
    code = "import atexit, os, sys; from netsim.cli import main; loaded = 'numpy' in sys.modules\n"
    code += "atexit.register(lambda: print(loaded, os.environ['VECLIB_MAXIMUM_THREADS'])); main()"
    clean = {name: value for name, value in os.environ.items() if "VECLIB" not in name}
    assert subprocess.check_output([sys.executable, "-c", code, "--version"], env=clean).endswith(
        b"False 1\n"
    )


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"tune": {"trials": 10**9}, "method": DGD | {"alpha": "tune"}}, "too many runs"),
        ({"log": {"every": 1e30}}, "log.every"),
        (
            {"problem": {"type": "quadratic", "dimension": 8000, "xi": 1}, "method": {"type": "newton_admm"}},
            "32,004,000 numbers",
        ),
    ],
)
def test_what_is_past_a_limit_is_refused_by_check(saved, cli, sections, cause):
    status, _, err = cli("check", saved(**sections))
    assert status == 2 and cause in err


def test_csv_on_a_terminal_spells_out_escape_codes(capsys, monkeypatch):
    text = Sheet(["method"], [["\x1b[31mred"]]).render("csv")
    terminal.write(text)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    terminal.write(text)
    assert capsys.readouterr().out == "method\n\x1b[31mred\nmethod\n\\x1b[31mred\n"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_pdftex_compiles_any_label():
    labels = ["x₀", "ℓ₁", "10⁻³", "√", "x̂", "θ̃", "Łódź ą ð «»", "中文 🙂", "%̂ {́"]
    labels += [
        "".join(map(chr, range(k, k + 16))) for k in (*range(0, 0x400, 16), *range(0x1D00, 0x2300, 16))
    ]
    table = Sheet(["method"], [[label] for label in labels]).render("latex")
    assert r"x\textsubscript{0}" in table and r"10\textsuperscript{\ensuremath{-}3}" in table
    Path("t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}", "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "t.tex"], capture_output=True)
    assert not done.returncode, [line for line in done.stdout.splitlines() if line.startswith(b"!")]
