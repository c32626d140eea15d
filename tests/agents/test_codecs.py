"""Codecs, built in and users' own, on links and in methods."""

from pathlib import Path

import numpy as np
import pytest

import netsim
from agents import Codec, Packed
from agents.codecs import CODECS, Dither, RandomK
from agents.methods import CHOCO
from netsim import InputError
from tests.reference import iterates
from tests.support import DGD, REPORT, STALE, assert_books_balance, irregular, log, loop, scenario

# Bytes for 10 numbers, and for a 10 × 10 matrix.
SIZES = [
    ({"type": "none"}, 80, 800),
    ({"type": "float32"}, 40, 400),
    ({"type": "quantize", "bits": 3}, 16 + 4, 16 + 38),
    ({"type": "top_k", "k": 2}, 24, 24),
    ({"type": "top_k", "k": 30}, 120, 360),
    ({"type": "random_k", "k": 3}, 36, 36),
    ({"type": "sign"}, 8 + 2, 8 + 13),
    ({"type": "dither", "bits": 2}, 8 + 4, 8 + 38),
]
TEN = {"type": "quadratic", "dimension": 10, "xi": 1}
COMPRESSING = {"type": "choco", "alpha": 0.02, "gamma": 0.3}
ROUNDING = """
import numpy as np
from agents import Codec, Packed

class Rounding(Codec):
    step: float = 0.01

    def pack(self, vector, rng):
        return Packed(np.floor(vector / self.step + rng.random()) * self.step, 2 * vector.size)
"""


class Halves(Codec):
    def pack(self, vector, rng):
        return Packed(vector.astype(np.float16), 2 * vector.size)


def own(body):
    head = "from agents import Codec, Packed\nclass Own(Codec):\n    def pack(self, vector, rng):"
    Path("own.py").write_text(f"{head}\n        {body}\n")
    return "own.py:Own"


def test_the_table_has_every_codec():
    assert {codec["type"] for codec, _, _ in SIZES} == set(CODECS)


@pytest.mark.parametrize(("codec", "vector", "matrix"), SIZES)
def test_bytes_equal_a_count_by_hand_and_the_engines_agree(study, codec, vector, matrix):
    lines = ["heard, H = yield node.exchange('x', x), node.exchange('H', node.cost.hessian(x))"]
    lines += ["x = heard.mix() - 0.02 * node.cost.gradient(x) + 0.01 * H.mix().sum(axis=-1)", REPORT]
    methods = [loop(*lines) | {"with": {"network.links.codec": codec}}, COMPRESSING | {"codec": codec}]
    given = {"topology": irregular(), "problem": TEN, "links": {"header": 5, "bandwidth": "1 Mbit/s"}}
    simpy, array = (
        study(methods=methods, engine=engine, log={"messages": True, "payloads": True}, **given).runs
        for engine in ("simpy", "array")
    )
    for ours, theirs, sizes in zip(simpy, array, [{"x": vector, "H": matrix}, {"q": vector}], strict=True):
        logs = [log(run).sort_values(["iteration", "kind", "src", "dst"]) for run in (ours, theirs)]
        for messages in logs:
            assert (messages["bytes"] == 5 + messages.kind.astype(str).map(sizes)).all()
        np.testing.assert_allclose(*(np.concatenate(list(each.payload)) for each in logs), atol=1e-6)
        np.testing.assert_allclose(iterates(ours), iterates(theirs), atol=1e-6)
        np.testing.assert_allclose(ours.trace["time"], theirs.trace["time"])
        assert ours.summary["bytes"] == theirs.summary["bytes"]
        assert_books_balance(ours)


def test_sign_sends_the_mean_magnitude():
    packed = CODECS["sign"]().pack(np.array([3.0, -1, 0, -4]), None)
    assert (packed.vector.tolist(), packed.bytes) == ([2, -2, 2, -2], 9)


@pytest.mark.parametrize("bits", [1, 2, 5])
def test_dither_is_unbiased_and_keeps_to_its_levels(bits):
    v, rng, draws = np.array([2.0, -1.37, 0.013, 0, 0.71, -2]), np.random.default_rng(0), 20_000
    got, spacing = (
        np.array([Dither(bits=bits).pack(v, rng).vector for _ in range(draws)]),
        2 / 2 ** (bits - 1),
    )
    assert (got % spacing == 0).all() and (np.abs(got - v) < spacing).all()
    share = v / spacing % 1
    standard_error = spacing * np.sqrt(share * (1 - share) / draws)
    assert (np.abs(got.mean(axis=0) - v) <= 4 * standard_error).all()
    assert not Dither(bits=bits).pack(0 * v, rng).vector.any()


def test_random_k_keeps_each_entry_equally_often():
    v, rng = np.arange(1.0, 6), np.random.default_rng(0)
    got = np.array([RandomK(k=2).pack(v, rng).vector for _ in range(5000)])
    assert ((got == v).sum(axis=1) == 2).all() and ((got == 0).sum(axis=1) == 3).all()
    np.testing.assert_allclose((got == v).mean(axis=0), 0.4, atol=0.03)


def test_a_links_codec_leaves_alone_what_is_packed(study):
    method = COMPRESSING | {"codec": "float32"}
    plain, coded = study(method=method), study(method=method, links={"codec": "sign"})
    assert plain.runs[0].trace == coded.runs[0].trace
    assert "CHOCO has a codec of its own" in coded.said and not plain.said


def test_a_random_codec_on_links_leaves_other_draws_alone(one):
    links = {"loss": 0.3} | STALE
    plain, coded = one(links=links), one(links=links | {"codec": {"type": "dither", "bits": 4}})
    assert log(plain).arrived.isna().equals(log(coded).arrived.isna())


@pytest.mark.parametrize("codec", ["rounding.py:Rounding", {"type": "rounding.py:Rounding", "step": 0.01}])
def test_a_users_codec_serves_links_and_methods_and_travels_with_the_results(study, codec):
    Path("rounding.py").write_text(ROUNDING)
    methods = [DGD | {"with": {"network.links.codec": codec}}, COMPRESSING | {"codec": codec}]
    first = study(methods=methods, log={"payloads": True})
    array = study(methods=methods, engine="array")
    Path("rounding.py").unlink()
    again = netsim.run(first.path / "scenario.yaml", "again")
    for run, same, stacked in zip(first.runs, again.runs, array.runs, strict=True):
        payloads = np.concatenate(list(log(run).payload)) * 100
        assert set(log(run)["bytes"]) == {6} and np.allclose(payloads, payloads.round()) and payloads.any()
        assert (same.label, same.nodes) == (run.label, run.nodes)
        np.testing.assert_allclose(iterates(stacked), iterates(run), atol=1e-12)


@pytest.mark.slow
def test_a_codec_can_be_handed_over_from_python_and_to_workers(study):
    methods = [
        CHOCO(alpha=0.02, gamma=0.3, codec=Halves()),
        CHOCO(alpha=0.02, gamma=0.3, codec=Dither(bits=3)),
    ]
    results = study(methods=[*methods, DGD], links={"codec": Halves}, workers=2)
    assert [run.summary["bytes"] / 120 for run in results.runs] == [6, 10, 6]
    assert [run.parameters.get("codec") for run in results.runs] == [
        "Halves",
        {"type": "dither", "bits": 3},
        None,
    ]


def test_resuming_refuses_a_changed_codec():
    data = scenario(links={"codec": own("return Packed(vector, 1)")})
    netsim.run(data, "out")
    own("return Packed(vector, 2)")
    with pytest.raises(InputError, match=r"own\.py"):
        netsim.run(data, "out", resume=True)


def test_each_node_has_its_own_copy_of_a_codec(study):
    codec = own("self.calls = getattr(self, 'calls', 0) + 1; return Packed(vector, self.calls)")
    for run in study(methods=[DGD, COMPRESSING | {"codec": codec}], links={"codec": codec}).runs:
        assert log(run)["bytes"].tolist() == log(run).iteration.tolist()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return vector", "must return Packed(vector, bytes)"),
        ("return Packed(vector[:1], 8)", "return the whole vector"),
        ("return Packed(vector, -8)", "not -8"),
        ("return 1 / 0", 'own.py", line 4'),
    ],
)
@pytest.mark.parametrize("on_links", [True, False])
def test_a_codecs_slips_fail_the_run_by_name(one, on_links, body, words):
    codec = own(body)
    run = one(links={"codec": codec}) if on_links else one(method=COMPRESSING | {"codec": codec})
    assert run.status == "failed" and words in run.summary["note"] and "iteration 1" in run.summary["note"]


@pytest.mark.parametrize(
    ("codec", "words"),
    [
        ("topk", "top_k"),
        ("dither", "bits"),
        ({"type": "random_k", "k": 0}, "codec.k"),
        ({"type": "sign", "bits": 1}, "unknown key"),
        ({"bits": 1}, "needs the key 'type'"),
        ("mine.py", "name the class too"),
        ("gone.py:Codec", "gone.py"),
    ],
)
def test_a_codec_that_is_misspelt_is_refused_in_either_place(study, codec, words):
    for sections in ({"links": {"codec": codec}}, {"method": COMPRESSING | {"codec": codec}}):
        with pytest.raises(InputError, match=words):
            study(**sections)


def test_a_list_of_codecs_gives_a_method_for_each(study):
    runs = study(method=COMPRESSING | {"codec": ["sign", {"type": "top_k", "k": 1}]}).runs
    assert [run.label for run in runs] == ["CHOCO (codec=sign)", "CHOCO (codec=top_k(k=1))"]


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_codec_that_returns_narrow_floats_leaves_lead_exact(one, engine):
    lead = {"type": "lead", "alpha": 0.1, "a": 0.3, "codec": Halves()}
    assert one(method=lead, stop={"error": 1e-14, "iterations": 900}, engine=engine).status == "converged"
