"""Commands that take a scenario."""

import json
import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from netsim.cli.terminal import command_line, complain, folded, say, tell, width, write
from netsim.cli.viewing import Best, Json
from netsim.diagnostics import Diagnostic
from netsim.errors import InputError, listed, printable

if TYPE_CHECKING:
    from netsim.results.reader import Folder

_PLOTTED_METRICS = 4
_MOST_LISTED = 40
"""Enough for `methods: all`."""
Scenario = Annotated[
    str, Argument(help="A YAML file, or a bundled scenario from `netsim list`.", metavar="SCENARIO")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a dotted key. Repeatable.")
]
Ranks = Annotated[int | None, Option(help="The MPI ranks to start, beside the observer.", metavar="N")]
Engine = Annotated[
    str | None,
    Option(
        metavar="simpy|array|auto|mpi",
        help="simpy by default; auto takes the faster array where it is exact; mpi is real processes.",
    ),
]


def run(
    scenario: Scenario,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default a new dated folder under results/.")
    ] = None,
    settings: Settings = None,
    engine: Engine = None,
    workers: Annotated[int, Option(min=1, help="Local processes.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    resume: Annotated[bool, Option("--resume", help="Finish the runs that a folder lacks.")] = False,
    extend: Annotated[
        bool, Option("--extend", help="Add new methods, trials or sweep values to a finished folder.")
    ] = False,
    ranks: Ranks = None,
    real_links: Annotated[
        bool, Option("--real-links", help="With mpi, add no delay, loss or compute time.")
    ] = False,
    best: Best = False,
) -> None:
    """Run a scenario, print a table, and draw the main plots."""
    from netsim.cli.progress import Display
    from netsim.results.reader import Folder
    from netsim.runs.notes.digest import digest
    from netsim.runs.study import Options, run_study, take_the_given_ranks
    from netsim.scenario.plan import open_plan

    take_the_given_ranks(engine)
    plan = open_plan(scenario, settings or [])
    try:
        with closing(Display()) as display:
            folder = Folder(
                run_study(
                    plan, Options(out, engine, workers, scheduler, resume, extend, ranks, real_links), display
                )
            )
    except (KeyboardInterrupt, OSError) as error:
        if display.path is None:
            raise
        again = command_line(
            ["netsim", "run", str(display.path / "scenario.yaml"), "--out", str(display.path), "--resume"]
            + (["--engine", engine] if engine == "mpi" else [])
        )
        complain(f"{str(error) or 'interrupted'}. Finished runs are kept; go on with:")
        say(again, fold=False)
        raise typer.Exit(1 if isinstance(error, OSError) else 130) from None

    from netsim.views.comparison import Comparison

    notes = digest(folder.runs)
    sheet = Comparison(best).sheet([folder], notes)
    try:
        _draw_main_plots(folder, best, display.uneven)
    except (InputError, PermissionError) as error:
        notes.append(Diagnostic("no_plots", error=error))
    if extend and (folder.path / "report.html").exists():
        notes.append(Diagnostic("report_outdated"))
    write(sheet.render(width=width()))
    tell(notes)
    say(f"Results are in {folder.path}, and plots in its folder plots/")
    raise typer.Exit(int(any(run.status == "failed" for run in folder.runs)))


def _draw_main_plots(folder: "Folder", best: bool, uneven: bool) -> None:
    from netsim.records import PRIVACY_EPSILON
    from netsim.views.measures import (
        fair_axis,
        further_columns,
        has_server,
        last_row_only,
        lead,
        main_measure,
    )
    from netsim.views.page import Page
    from netsim.views.plots import Plot
    from netsim.views.style import save

    axes = ["iterations"] if has_server([folder]) else ["exchanges", "iterations"]
    if fair_axis([folder]) == "bytes":
        axes += ["bytes", "time"]
    elif uneven:
        axes.append("time")
    axes += [run.record.tuned["x"] for run in folder.runs if run.record.tuned]
    measures = dict.fromkeys([main_measure(folder.runs), lead(folder.runs)])
    plots = [Plot(x=x, y=y, best=best) for y in measures for x in dict.fromkeys(axes)]
    further = [name for name in further_columns([folder]) if name not in last_row_only([folder])]
    plots += [Plot(y=y, best=best) for y in further[:_PLOTTED_METRICS] if y not in measures]
    spent = (run.record.last.get(PRIVACY_EPSILON) or 0 for run in folder.runs)
    if PRIVACY_EPSILON in further and any(0 < epsilon < math.inf for epsilon in spent):
        of_a_test_set = [name for name in ("own_accuracy", "accuracy", "test_loss") if name in further]
        plots.append(Plot(x=PRIVACY_EPSILON, y=next(iter(of_a_test_set or measures)), best=best))
    swept = [run.record.swept for run in folder.runs if run.record.is_personal]
    for key in {key for point in swept for key in point if key.casefold() == "problem.personalize"}:
        if len({point[key] for point in swept}) > 1:
            own = [y for y in ("own_accuracy", "own_test_loss") if y in further_columns([folder])]
            plots += [Plot("scaling", y=y, over="personalize", best=best) for y in own[:1]]
            if all(run.record.target for run in folder.runs):
                plots.append(Plot("scaling", x="bytes", over="personalize", best=best))
    if any(run.record.tuned for run in folder.runs):
        plots.append(Plot("tuning"))
    for plot in plots:
        figure, _ = plot.draw([folder], Page())
        save(figure, folder.path / "plots" / f"{plot.name}.png")


def calibrate(
    scenario: Scenario,
    out: Annotated[Path, Option(metavar="FILE", help="The scenario to write, with the fitted times.")],
    ranks: Ranks = None,
    settings: Settings = None,
) -> None:
    """Fit a scenario's link and compute times to real processes here."""
    from netsim.paths import typed
    from netsim.results.storage import write_text
    from netsim.runs import calibration
    from netsim.runs.study import take_the_given_ranks
    from netsim.runs.task_queue import Listener
    from netsim.scenario.plan import open_plan

    take_the_given_ranks("mpi")
    plan, out = open_plan(scenario, settings or []), typed(out)
    if out.exists():
        raise InputError(f"{out} already exists; choose another --out")
    say("Timing a few probes on the ranks")
    fit = calibration.calibrate(plan, ranks, Listener())
    out.parent.mkdir(parents=True, exist_ok=True)
    write_text(out, calibration.fitted_scenario(plan, fit, out.absolute().parent))
    times = {"latency": fit.latency, "a megabyte": 1e6 * fit.per_byte} | fit.compute
    write(*(f"{name:12} {1e3 * seconds:.4g} ms\n" for name, seconds in times.items()))
    write(f"{'fit error':12} {fit.error:.1%}\n")
    if keys := calibration.overriding_keys(plan):
        tell([Diagnostic("fit_overridden", keys=keys)])
    say(f"The fitted scenario is {out}. It leaves out contention, jitter and loss")


def check(
    scenario: Scenario, settings: Settings = None, engine: Engine = None, as_json: Json = False
) -> None:
    """Validate a scenario, and say what was understood."""
    from netsim.cli.progress import Display
    from netsim.runs import preflight
    from netsim.runs.all_methods import with_all_methods
    from netsim.scenario.plan import open_plan
    from netsim.views.text import rounded

    plan = open_plan(scenario, settings or [])
    with closing(Display()):
        plan = with_all_methods(plan, engine or "simpy")
        checked = preflight.check(plan, engine or "simpy", measure_graph=True)
    labels = list(dict.fromkeys(run.method.label for run in plan.runs))
    facts = {"name": plan.name, **checked.facts, "methods": labels, "runs": len(plan.runs)}
    searches = (
        f"{', '.join(each.ranges)} of {each.runs[0].label} for {each.ranking.axis}"
        for each in checked.tunables
    )
    if tuned := list(dict.fromkeys(searches)):
        facts["tuned"] = tuned
    notes = checked.notes + preflight.check_the_disk(Path(), checked)
    if as_json:
        write(json.dumps(facts | {"notes": notes}, indent=1), "\n")
    else:
        for key, value in facts.items():
            is_several = key.startswith("first_")
            value = [f"node {name}" for name in value] if key == "attackers" else value
            lines = (
                value if is_several else [listed(value, _MOST_LISTED) if isinstance(value, list) else value]
            )
            for index, line in enumerate(lines if value is not None else ()):
                heading = "" if index else key.replace("first_samples", "first rows").replace("_", " ")
                write(folded(f"{heading:12} {printable(rounded(line))}", width(), 13), "\n")
    if len(plan.variants) > 1:
        notes.append(Diagnostic("first_run_facts"))
    tell(notes)
