"""Paths and text as systems and people have them."""

import os
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

import netsim
from tests.support import DGD


@pytest.mark.slow
def test_a_tilde_is_the_home_folder(cli, saved, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for command in (["run", saved(), "--out=~/a"], ["plot", "~/a", "--out=~/p.png"], ["init", "~/s.yaml"]):
        assert cli(*command).status == 0
    netsim.run("~/s.yaml", "~/b")
    assert {path.name for path in Path("home").iterdir()} == {"a", "b", "p.png", "s.yaml"}
    assert not Path("~").exists() and len(netsim.load("~/a").runs) == 1


@pytest.mark.parametrize("folder", ["at-08:30", "s3:", "50% #1?"])
def test_a_folder_is_never_taken_for_a_uri(cli, saved, folder):
    assert cli("run", saved(), "--out", folder).status == 0
    assert len(cli("log", folder).out.splitlines()) == 1 + 120


@pytest.mark.slow
@pytest.mark.parametrize("on_disk", ["NFC", "NFD"])
@pytest.mark.parametrize("typed", ["NFC", "NFD"])
def test_accents_are_found_however_they_are_composed(cli, saved, on_disk, typed):
    real, given = (unicodedata.normalize(form, "réseau/été") for form in (on_disk, typed))
    Path(real).parent.mkdir()
    Path(f"{real}.txt").write_text("a b\nb c\n")
    Path(saved(topology={"file": f"../{given}.txt"})).rename(f"{real}.yaml")
    assert cli("run", f"{given}.yaml", "--out", real).status == 0
    assert cli("table", given).status == 0 and cli("run", f"{given}/scenario.yaml").status == 0


def test_redirected_output_is_utf_8_whatever_the_locale(study):
    path = study(method=DGD | {"label": "α größe"}).path
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "netsim", "table", path, "--format", "csv"]
    assert "α größe".encode() in subprocess.check_output(command, env=os.environ | plain)
