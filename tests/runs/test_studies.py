"""Reproducibility, workers, and studies that are cut off."""

import os
import re
import resource
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import namedtuple
from contextlib import suppress
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import psutil
import pytest

import netsim
from tests.support import ANN, DGD, NN, cycle

ROUGH = {
    "topology": {"type": "geometric", "nodes": 8, "radius": 0.6},
    "links": {"loss": 0.1, "jitter": "1 ms"},
}
GATED = """
from agents.methods import DGD
from gate_keeper import wait_at

class Gated(DGD):
    gate: str
    def run(self, node):
        if node.id == 0:
            wait_at(self.gate)
        return super().run(node)
"""
GATE_KEEPER = """
import os, pathlib, time

def wait_at(name):
    '''Says where it runs, and waits while the test keeps the gate shut.'''
    gate = pathlib.Path(name)
    if gate.exists():
        (told := gate.with_name(f"told-{os.getpid()}")).write_text(__file__)
        told.replace(gate.with_name(f"waiting-{os.getpid()}"))
        for _ in range(600):
            time.sleep(0.05 * gate.exists())
"""


def contents(folder):
    files = [
        *Path(folder).glob("runs/*/*.csv"),
        *Path(folder).glob("runs/*/*.parquet"),
        Path(folder, "summary.csv"),
        Path(folder, "scenario.yaml"),
    ]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def start(*arguments, **options):
    command = [sys.executable, "-m", "netsim", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@pytest.fixture
def gated(saved, tmp_path):
    """A sweep with an input file and a user's method, which blocks while the file `gate` exists."""
    Path("gated.py").write_text(GATED)
    Path("gate_keeper.py").write_text(GATE_KEEPER)
    Path("net.txt").write_text("a b\nb c\nc a\nc d\n")
    mine = DGD | {"type": "gated.py:Gated", "gate": str(tmp_path / "gate")}
    saved(
        topology={"file": "net.txt"},
        methods=[DGD, NN, ANN, mine],
        links={"loss": 0.1},
        trials=3,
        iterations=30,
    )
    netsim.run("s.yaml", "unbroken")
    Path("gate").touch()
    return "s.yaml"


def test_traces_depend_on_neither_other_methods_nor_workers(study):
    alone, among = study(methods=[NN], trials=2, **ROUGH), study(methods=[DGD, ANN, NN], trials=2, **ROUGH)
    for name in ("trace.csv", "messages.parquet", "nodes.csv"):
        assert [(run.path / name).read_bytes() for run in alone.runs] == [
            (r.path / name).read_bytes() for r in among.runs[2::3]
        ]
    assert (
        alone.runs[0].trace
        != alone.runs[1].trace
        != study(methods=[NN], trials=2, seed=1, **ROUGH).runs[1].trace
    )
    assert contents(study(methods=[DGD, ANN, NN], trials=2, workers=2, **ROUGH).path) == contents(among.path)


def test_the_saved_scenario_runs_alone_to_the_same_bytes(saved):
    for folder, edges in (("a", "0 1\n1 2\n"), ("b", "0 1\n1 2\n2 0\n")):
        Path(folder).mkdir()
        Path(folder, "net.txt").write_text(edges)
    np.savetxt("d.csv", np.c_[np.sin(np.arange(9)), np.arange(9) % 2], delimiter=",")
    problem = {"type": "logistic", "regularization": {"choice": [1, 2]}, "data": {"file": "d.csv"}}
    sweep = {"network.topology.file": ["a/net.txt", "b/net.txt"]}
    netsim.run(
        saved(
            topology={"file": "a/net.txt"}, problem=problem, methods=[DGD, NN | {"K": [0, 1]}], sweep=sweep
        ),
        "first",
    )
    for path in ("a/net.txt", "b/net.txt", "d.csv"):
        Path(path).unlink()
    netsim.run("first/scenario.yaml", "second")
    assert contents("first") == contents("second")
    assert "weights: lazy_metropolis" in Path("first/scenario.yaml").read_text()


@pytest.mark.parametrize(
    ("how", "workers"), [(signal.SIGINT, "1"), (signal.SIGINT, "2"), (signal.SIGKILL, "2")]
)
@pytest.mark.slow
def test_resume_after_an_interruption(gated, cli, how, workers):
    process = start("run", gated, "--out", "cut", "--workers", workers, start_new_session=True)
    until(lambda: list(Path().glob("waiting-*")) and list(Path("cut/runs").glob("0*")))
    assert "another netsim" in cli("run", gated, "--out", "cut", "--resume").err
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    _, err = process.communicate(timeout=60)
    if how == signal.SIGINT:
        assert process.returncode == 130 and "--resume" in err and "Traceback" not in err
        assert not list(Path("cut").rglob(".partial*"))
    status, out, err = cli("table", "cut")
    assert status == 0 and "completed" in out and "of 12 runs are here" in err
    Path("gate").unlink()
    assert cli("run", "cut/scenario.yaml", "--out", "cut", "--resume").status == 0
    assert contents("cut") == contents("unbroken")


@pytest.mark.slow
def test_resume_after_a_failure_to_write(saved, cli):
    saved(methods=[DGD, NN | {"K": 30}], links={"jitter": "1 ms"}, iterations=40)
    limited = start(
        "run",
        "s.yaml",
        "--out",
        "cut",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000,) * 2),
    )
    _, err = limited.communicate(timeout=60)
    assert limited.returncode == 1 and "--resume" in err and "Traceback" not in err
    assert [path.name for path in Path("cut/runs").iterdir()] == ["000-dgd"]
    assert cli("run", "s.yaml", "--out", "cut", "--resume").status == 0
    netsim.run("s.yaml", "unbroken")
    assert contents("cut") == contents("unbroken")


def test_resume_refuses_changes_and_mends_damage(gated, cli):
    Path("gate").unlink()
    before = contents("unbroken")
    resume = ("run", gated, "--out", "unbroken", "--resume")
    assert "never overwritten" in cli(*resume[:-1]).err
    assert "scenario differs" in cli(*resume, "--set", "seed=1").err
    Path("unbroken/runs/001-nn-1-t0/trace.csv").write_text("iteration\n")
    assert cli(*resume).status == 0
    Path("net.txt").write_text("a b\nb c\nc d\n")
    assert "has changed: net.txt" in cli(*resume).err and contents("unbroken") == before


@pytest.mark.slow
def test_a_run_that_kills_its_worker_fails_alone(saved, cli):
    Path("m.py").write_text(
        "import os\nfrom agents import Method\nclass M(Method):\n    def run(self, node): os._exit(3)"
    )
    status, _, err = cli("run", saved(methods=[DGD, {"type": "m.py:M"}, NN]), "--workers", 2, "--out", "o")
    assert status == 1 and "crashed" in err
    assert netsim.load("o").summary["status"].to_pylist() == ["completed", "failed", "completed"]


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler and workers on loopback, in a folder of their own. Gives their processes."""
    command, home = [sys.executable, "-m", "dask"], tmp_path / "elsewhere"
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    local += ["--scheduler-file", tmp_path / "scheduler.json"]
    processes = []
    home.mkdir()

    def launch(*arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(
            subprocess.Popen([*command, *arguments, *local], cwd=home, start_new_session=True, **quiet)
        )

    def cluster(workers, *options):
        launch("scheduler", "--port", "0")
        for _ in range(workers):
            launch("worker", "--nthreads", "1", "--local-directory", ".", *options)
        found = until(lambda: local[-1].exists() and re.search(r'tcp://[^"]+(?=")', local[-1].read_text()))
        return found[0], processes

    yield cluster
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
def test_dask_gives_the_same_results_though_a_worker_is_killed(gated, dask):
    address, processes = dask(2, "--no-nanny")
    client = start("run", gated, "--out", "remote", "--scheduler", address)
    busy = until(lambda: [p for p in processes if Path(f"waiting-{p.pid}").exists()])
    copy = Path(Path(f"waiting-{busy[0].pid}").read_text()).relative_to(Path.cwd()).parents[1]
    assert copy.is_relative_to("elsewhere")
    listening = [
        c for p in processes for c in psutil.Process(p.pid).net_connections() if c.status == "LISTEN"
    ]
    assert len(listening) >= 4 and {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    busy[0].kill()
    Path("gate").unlink()
    _, err = client.communicate(timeout=90)
    assert client.returncode == 0, err
    assert contents("remote") == contents("unbroken")
    assert all(path.is_relative_to(copy) for path in Path("elsewhere").rglob("*.py"))  # only the killed one's


@pytest.mark.slow
def test_on_dask_a_run_that_kills_its_worker_fails_alone(saved, dask, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")  # for speed
    Path("m.py").write_text(
        "import os\nfrom agents import Method\nclass M(Method):\n    number: int\n    def run(self, node):\n"
        "        if self.number == 1: os._exit(3)\n        yield node.report(node.x0 + 1)"
    )
    with warnings.catch_warnings(action="ignore"):
        results = netsim.run(saved(method={"type": "m.py:M", "number": [0, 1, 2, 3]}), scheduler=dask(1)[0])
    assert [run.status == "failed" for run in results.runs] == [False, True, False, False]


@pytest.mark.slow
def test_tuning_on_dask_gives_the_same_results(saved, dask):
    Path("m.py").write_text("from agents.methods import EXTRA\nclass M(EXTRA): pass")
    saved(method={"type": "m.py:M", "alpha": "tune"}, trials=2, stop={"error": 1e-3})
    netsim.run("s.yaml", "here")
    netsim.run("s.yaml", "remote", scheduler=dask(2)[0])
    assert contents("remote") == contents("here")
    assert Path("remote/tuning.csv").read_bytes() == Path("here/tuning.csv").read_bytes()


@pytest.mark.slow
def test_losing_all_workers_is_said_and_ends_the_study(gated, dask, cli, monkeypatch):
    address, processes = dask(1, "--no-nanny")

    def desert():
        until(lambda: list(Path().glob("waiting-*")))
        monkeypatch.setattr("netsim.runs.cluster._WORKER_SECONDS", 1)
        processes[1].kill()

    threading.Thread(target=desert).start()
    status, _, err = cli("run", gated, "--out", "cut", "--scheduler", address)
    assert status == 1 and "lost all its workers" in err and "no workers for 1 s" in err and "--resume" in err
    Path("gate").unlink()
    assert cli("run", gated, "--out", "cut", "--resume").status == 0
    assert contents("cut") == contents("unbroken")


@pytest.mark.slow
def test_a_worker_with_threads_gives_the_same_results(saved, dask):
    saved(methods=[DGD, NN], trials=40, iterations=3)
    netsim.run("s.yaml", "here")
    with pytest.warns(netsim.Note, match="one run at a time"):
        netsim.run("s.yaml", "remote", scheduler=dask(1, "--nthreads", "8")[0])
    assert contents("remote") == contents("here")


@pytest.mark.parametrize(("threads", "cause"), [({}, "lost its last worker"), ({"w": 1}, "has not come")])
def test_a_result_that_never_comes_ends_the_study(saved, cli, monkeypatch, threads, cause):
    client = MagicMock(**{"run.return_value": {}, "run_on_scheduler.return_value": netsim.__version__})
    client.__exit__.return_value = False
    client.nthreads.return_value = threads
    client.submit.return_value.result.side_effect = lambda seconds: (_ for _ in ()).throw(TimeoutError)
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    status, _, err = cli("run", saved(), "--scheduler", "tcp://127.0.0.1:1")
    assert status == 1 and cause in err and "--resume" in err


def test_a_scheduler_without_netsim_is_refused(saved, cli, monkeypatch):
    client = MagicMock(**{"run.return_value": {}, "run_on_scheduler.return_value": "none"})
    client.__exit__.return_value = False
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    assert "the scheduler needs netsim" in cli("run", saved(), "--scheduler", "tcp://127.0.0.1:1").err


def test_an_unreachable_scheduler_is_a_clear_error(saved, cli, monkeypatch):
    import socket

    monkeypatch.setattr("netsim.runs.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as held:  # bound, so nobody else has the port, but not listening
        held.bind(("127.0.0.1", 0))
        status, _, err = cli("run", saved(), "--scheduler", f"tcp://127.0.0.1:{held.getsockname()[1]}")
    assert status == 2 and "cannot reach a Dask scheduler" in err and not Path("results").exists()


def test_notes_before_a_long_sweep(saved, cli, monkeypatch):
    long = {"topology": cycle(100, 4), "iterations": 20_000, "trials": 40}
    assert (
        "--engine array" in cli("check", saved(**long)).err and "logs are off" in cli("check", "s.yaml").err
    )
    assert "--engine array" not in cli("check", saved(**long, links={"loss": 0.1})).err
    monkeypatch.setattr("shutil.disk_usage", lambda _: namedtuple("usage", "free")(1e9))
    assert "fill the disk" not in cli("check", "s.yaml").err
    assert "fill the disk" in cli("check", "s.yaml", "--set", "log.messages=true").err
