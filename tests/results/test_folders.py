"""Stored results: the kept folder of format 1, and damaged ones."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import netsim
from tests.support import DGD, NN, assert_books_balance

KEPT = Path(__file__).with_name("format-1")
COMMANDS = [["log"], ["links"], ["table"], ["theory"], ["report"], ["plot"]]
COMMANDS += [["plot", "--kind", kind] for kind in ("flags", "sequence", "network")]
COMMANDS += [["plot", "--kind", "histogram", "--target", "0.5"]]


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "kept")


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_every_command_opens_format_1(cli, kept, command):
    status, out, err = cli(*command, kept)
    assert status == 0 and out and "left out" not in err


def test_format_1_opens_whole_and_runs_again_to_the_same_numbers(kept):
    stored, again = netsim.load(kept), netsim.run(kept / "scenario.yaml")
    assert len(stored.runs) == 3
    for old, new in zip(stored.runs, again.runs, strict=True):
        assert_books_balance(old)
        np.testing.assert_allclose(old.trace.to_pandas(), new.trace.to_pandas().iloc[:, :11], rtol=1e-9)


def test_a_folder_from_before_newer_keys_can_be_resumed(cli, kept):
    scenario, stored = (kept / "scenario.yaml").read_text(), netsim.load(kept)["NN-1"].trace.to_pandas()
    shutil.rmtree(kept / "runs/001-nn-1")
    again = ["run", kept / "scenario.yaml", "--out", kept, "--resume"]
    for change in ("network.links.backoff=2", "network.links.jitter=1ms", "methods.0.step=0.5"):
        assert "the scenario differs" in cli(*again, "--set", change).err
    assert cli(*again).status == 0 and (kept / "scenario.yaml").read_text() == scenario
    np.testing.assert_allclose(netsim.load(kept)["NN-1"].trace.to_pandas()[stored.columns], stored, rtol=1e-9)


@pytest.mark.parametrize(("name", "resumes"), [("sndlib/polska", True), ("gabriel/25/0", False)])
def test_a_folder_that_has_the_former_default_unit_resumes_unless_that_was_wrong(cli, saved, name, resumes):
    topology = {"type": "topohub", "name": name}
    cli("run", saved(topology=topology, links={"latency": {"type": "distance", "unit": "m"}}), "--out", "o")
    for unit, fits in [({}, resumes), ({"unit": "km"}, False)]:
        again = saved(topology=topology, links={"latency": {"type": "distance", **unit}})
        assert (cli("run", again, "--out", "o", "--resume").status == 0) == fits


def test_stale_runs_from_before_snapshots_open_with_a_note_and_get_no_new_company(cli, tmp_path):
    old = shutil.copytree(KEPT.with_name("format-1-stale"), tmp_path / "old")
    status, out, err = cli("table", old)
    assert status == 0 and "NN-1" in out and "000-dgd, 001-nn-1: stored by an earlier netsim" in err
    assert cli("run", old / "scenario.yaml", "--out", "new").status == 0
    assert "earlier netsim" not in cli("table", "new").err and "stale" in cli("table", old, "new").out
    shutil.rmtree(old / "runs/001-nn-1")
    status, _, err = cli("run", old / "scenario.yaml", "--out", old, "--resume")
    assert status == 2 and "by another rule" in err


def test_a_newer_format_is_refused(cli, kept):
    (kept / "manifest.json").write_text(json.dumps({"format": 2}))
    status, _, err = cli("table", kept)
    assert status == 2 and "format 2" in err and "upgrade" in err
    assert "no results folder" in cli("log", "nowhere").err and "no results under" in cli("plot").err


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("manifest.json", "table"),
        ("runs/000-dgd/run.json", "table"),
        ("runs/000-dgd/trace.csv", "plot"),
        ("runs/000-dgd/links.csv", "links"),
        ("runs/000-dgd/nodes.csv", "report"),
        ("runs/000-dgd/messages.parquet", "log"),
    ],
)
@pytest.mark.parametrize("missing", [False, True])
def test_damage_is_named_and_the_rest_still_opens(cli, kept, file, command, missing):
    path = kept / file
    path.unlink() if missing else path.write_bytes(path.read_bytes()[:-5])
    status, out, err = cli(command, kept)
    assert status == 0 and out and path.name in err


def test_garbled_files_are_never_misread(cli, kept):
    rng, run = np.random.default_rng(0), kept / "runs/000-dgd"
    for name, command in [("messages.parquet", ["log", "--format", "csv"]), ("links.csv", ["links"])]:
        data, intact = (run / name).read_bytes(), cli(*command, kept, "--run", "0").out
        for place in rng.integers(len(data), size=40):
            (run / name).write_bytes(data[:place] + bytes([data[place] ^ 5]) + data[place + 1 :])
            status, out, _ = cli(*command, kept, "--run", "0")
            assert status == 2 or out == intact
        (run / name).write_bytes(data)


def test_a_log_that_is_garbled_or_another_runs_is_noticed_and_made_again(cli, saved):
    netsim.run(saved(methods=[DGD, NN]), "o")
    first, second = (path / "messages.parquet" for path in sorted(Path("o/runs").iterdir()))
    data = first.read_bytes()
    for wrong in (data[:40] + bytes(20) + data[60:], second.read_bytes()):
        first.write_bytes(wrong)
        assert "altered" in cli("log", "o", "--run", "DGD").err
        assert cli("run", "s.yaml", "--out", "o", "--resume").status == 0 and first.read_bytes() == data
    shutil.copytree(first.parent, "o/runs/000-dgd copy")
    assert "trials" not in cli("table", "o", "o").out


def test_a_garbled_record_never_gives_a_traceback(cli, kept):
    rng, path = np.random.default_rng(0), kept / "runs/000-dgd/run.json"
    data, intact = path.read_bytes(), cli("table", kept).out
    for place in rng.integers(len(data), size=100):
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        status, out, err = cli("table", kept)
        assert status == 0 and (out == intact or "damaged run.json" in err)
