"""The report, in headless Chromium."""

import os
import re
import shutil

import networkx as nx
import pytest

from netsim.views import report
from tests.support import ANN, DGD, directed, log, logistic, loop

pytestmark = pytest.mark.slow
CHROMIUM = os.environ.get("NETSIM_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "</script><b>$x$ %{y} &amp;"


@pytest.fixture
def opened(cli):
    if not CHROMIUM:
        pytest.skip("no Chromium on PATH or in NETSIM_CHROMIUM, so the report is not tried in a browser")
    from playwright.sync_api import sync_playwright

    trouble = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url),
        )

        def open_report(results):
            assert cli("report", results.path).status == 0
            page.goto((results.path / "report.html").as_uri())
            page.wait_for_selector("#network .scatterlayer")
            return page

        yield open_report
    assert not trouble


def cells(page, table):
    return page.evaluate(
        f"[...document.getElementById('{table}').rows].map(r => [...r.cells].map(c => c.textContent))"
    )


def test_the_page_shows_the_runs_own_numbers(study, opened):
    graph = nx.path_graph(["a", HOSTILE, "c", "d"])
    results = study(
        name=HOSTILE,
        topology=graph,
        methods=[DGD | {"label": HOSTILE}, ANN],
        links={"loss": 0.2},
        iterations=60,
    )
    page, (dgd, ann) = opened(results), results.runs
    assert page.inner_text("h1") == cells(page, "summary")[1][0] == HOSTILE
    assert (
        page.locator(".legendtext").all_text_contents() == [HOSTILE, "ANN-1"]
        and not page.locator("b").count()
    )

    page.locator(".legendtoggle").nth(1).click()
    page.wait_for_function("curves.data[1].visible === 'legendonly'")
    for axis, column in {"bytes": "bytes", "time": "time", "iterations": "iteration"}.items():
        page.select_option("#axis", axis)
        assert page.evaluate("curves.data[0].x") == pytest.approx(dgd.trace[column].to_pylist())
    assert page.evaluate("curves.data[0].y") == pytest.approx(dgd.trace["error"].to_pylist(), rel=1e-5)
    assert page.evaluate("curves._fullData[1].visible") == "legendonly"
    starts = ann.events.to_pandas().query("event == 'stage_started'").groupby("stage").iteration.min()
    assert page.evaluate("curves.data[2].x") == list(starts - 1) != []
    page.evaluate("Plotly.Fx.hover(curves, [{curveNumber: 0, pointNumber: 7}])")
    assert f"{HOSTILE}iterations 7error" in page.locator("#curves .hovertext").text_content()

    page.locator("#network").scroll_into_view_if_needed()
    ends = [
        page.locator("#network .trace").last.locator(".point").nth(node).bounding_box() for node in (1, 2)
    ]
    page.mouse.click(
        *(sum(box[at] + box[size] / 2 for box in ends) / 2 for at, size in (("x", "width"), ("y", "height")))
    )
    page.wait_for_function("link.selectedIndex === 1")
    assert page.inner_text("#link-title") == f"{HOSTILE} ↔ c"
    messages = log(dgd).query("src + dst == 3")
    header, *totals = cells(page, "totals")
    assert [int(row[header.index("messages")]) for row in totals] == messages.groupby("src").size().tolist()
    rows = cells(page, "messages")[1:]
    assert [(float(row[0]), row[1] == "lost", row[4]) for row in rows] == list(
        zip([pytest.approx(t) for t in messages.sent], messages.arrived.isna(), messages.kind, strict=True)
    )


def test_a_sweep_without_logs(study, opened):
    page = opened(study(methods=[DGD | {"alpha": [0.05, 9]}], trials=3, engine="array"))
    assert "kept no message log" in page.inner_text("#messages-note") and "first trial" in page.inner_text(
        "#notes"
    )


def test_the_page_keeps_to_its_size_and_says_what_it_left_out(study, cli, monkeypatch):
    path = study(iterations=3000).path
    cli("report", path)
    whole = (path / "report.html").stat().st_size
    monkeypatch.setattr(report, "_MOST_BYTES", whole - 1_000_000)
    err = cli("report", path).err
    assert (path / "report.html").stat().st_size <= whole - 1_000_000 and whole < 10_000_000
    assert "only its first messages" in err and "thinned" in err


def test_the_page_shows_directions(study, opened):
    results = study(topology=directed(nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 0)])), iterations=4)
    page = opened(results)
    assert page.locator("#link option").all_text_contents() == ["0 ↔ 1", "1 → 2", "2 → 0"]
    assert page.evaluate("document.getElementById('network').data[2].marker.size") == [0, 11] * 2
    page.select_option("#link", "2 → 0")
    assert [row[:3] for row in cells(page, "totals")[1:]] == [["2", "0", "one way"]]
    assert [row[2:4] for row in cells(page, "messages")[1:]] == [["2", "0"]] * 4


def test_the_page_shows_any_metric(study, opened):
    problem = logistic()[0]
    problem["data"]["test"] = 0.3
    results = study(problem=problem, methods=[DGD, loop(f"yield node.report(x, **{{{HOSTILE!r}: 2}})")])
    page = opened(results)
    assert page.locator("#measure option").all_text_contents() == [
        "error",
        "gap",
        "cost",
        "test_loss",
        "accuracy",
        HOSTILE,
    ]
    page.select_option("#measure", "accuracy")
    assert page.evaluate("curves.data[0].y") == pytest.approx(
        results.runs[0].trace["accuracy"].to_pylist(), rel=1e-5
    )
    assert page.evaluate("curves.layout.yaxis.type") == "linear" and HOSTILE in cells(page, "summary")[0]
    page.select_option("#measure", index=5)
    assert page.locator("#curves .ytitle").text_content() == HOSTILE and not page.locator("b").count()


def test_a_phone_gets_wide_panels_with_their_legends(study, opened):
    methods = [DGD | {"label": "A method with a long name", "alpha": [0.01, 0.02]}, ANN]
    results = study(methods=methods, sweep={"problem.xi": [0, 1]}, links={"jitter": "1 ms"})
    page = opened(results)
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("curves._fullLayout.width < 375 && curves._fullLayout._size.w > 260")
    assert page.locator("#panels h3").all_text_contents() == ["xi=0", "xi=1"]
    assert page.evaluate("document.getElementById('curves-1').data[0].y") == pytest.approx(
        results.runs[3].trace["error"].to_pylist(), rel=1e-5
    )
    chart, key = (page.locator(name).bounding_box() for name in ("#curves", "#curves .legend"))
    assert chart["y"] + 300 < key["y"] and key["y"] + key["height"] <= chart["y"] + chart["height"]
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert not re.search(r"\d{11}", page.inner_text("#messages"))
