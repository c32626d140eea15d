"""Commands that take a results folder."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from netsim.cli.terminal import folded, say, tell, width, write
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, listed, printable, shown
from netsim.paths import typed

if TYPE_CHECKING:
    from netsim.results.reader import Folder

Directory = Annotated[Path | None, Argument(metavar="[DIR]", help="By default the newest under results/.")]
Directories = Annotated[
    list[Path] | None, Argument(metavar="[DIR]...", help="By default the newest under results/.")
]
RunName = Annotated[str | None, Option(metavar="R", help="A run's id or number, or a method's label.")]
Iterations = Annotated[str | None, Option(metavar="A:B", help="From A to B, both included.")]
Best = Annotated[bool, Option("--best", help="Keep only each method's best setting.")]
Target = Annotated[
    float | None,
    Option(
        parser=lambda text: float(text[:-1]) / 100 if text.endswith("%") else float(text),
        metavar="VALUE",
        help="Another value for the runs' own target; or if they have none, an error.",
    ),
]
First = Annotated[bool, Option("--first", help="Count the first crossing of the target, even if it is left.")]
Out = Annotated[Path | None, Option(metavar="FILE", help=".png, .svg or .pdf; by default in DIR/plots/.")]
Width = Annotated[
    str | None, Option("--width", metavar="LENGTH", help="Such as 3.5in for a column; also cm, mm or pt.")
]
Bare = Annotated[bool, Option("--bare", help="No title or footer, for a paper.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Axis = Annotated[
    str | None,
    Option(
        "--x",
        metavar="AXIS",
        help="A column that never falls, such as bytes or time. Default: exchanges; bytes if sizes differ.",
    ),
]

_LINK_TABLES = 10


def _open(path: Path | None) -> "Folder":
    from netsim.results.reader import Folder

    folder = Folder(path)
    if path is None:
        tell([Diagnostic("newest_folder", path=folder.path)])
    tell(folder.notes)
    return folder


def log(
    directory: Directory = None,
    run: RunName = None,
    link: Annotated[
        tuple[str, str] | None, Option(metavar="A B", help="Both directions; nodes by number or name.")
    ] = None,
    node: Annotated[str | None, Option(metavar="A", help="To or from this node.")] = None,
    kind: Annotated[str | None, Option(help="x, d, flag, tree, ack, done, or a method's own.")] = None,
    iterations: Iterations = None,
    lost: Annotated[bool, Option("--lost", help="Only those that never arrived.")] = False,
    format: Annotated[str, Option(metavar="table|csv|jsonl")] = "table",
) -> None:
    """Print the messages that crossed the links."""
    from netsim.views.log import Filter, lines

    notes: Notes = []
    for piece in lines(
        _open(directory).select(run), Filter(link, node, kind, iterations, lost), format, notes, width()
    ):
        tell(notes)
        notes.clear()
        write(piece)
    tell(notes)


def links(
    directory: Directory = None,
    run: RunName = None,
    shared: Annotated[bool, Option("--shared", help="Of each uplink, downlink and line instead.")] = False,
) -> None:
    """Print the traffic of each link, and of each node."""
    from netsim.results.reader import readable
    from netsim.views.tables import by_capacity, by_link, by_node

    runs, notes = _open(directory).select(run), Notes()
    tables = {"by capacity": by_capacity} if shared else {"by link": by_link, "sent by each node": by_node}
    for each, sheets in readable(
        runs[:_LINK_TABLES], lambda each: [of(each) for of in tables.values()], notes
    ):
        title = f"{printable(each.title)} ({each.id}), {each.summary['iterations']} iterations"
        for what, sheet in zip(tables, sheets, strict=True):
            write(folded(f"{title}: {what}", width()), "\n", sheet.render(width=width()), "\n")
    if len(runs) > _LINK_TABLES:
        notes.append(Diagnostic("first_link_tables", shown=_LINK_TABLES, count=len(runs)))
    tell(notes)


def plot(
    directories: Directories = None,
    x: Axis = None,
    log_x: Annotated[bool, Option("--log-x", help="For curves whose costs lie far apart.")] = False,
    y: Annotated[
        str | None,
        Option(
            "--y",
            metavar="COLUMN",
            help="Of trace.csv; for a tradeoff, a second cost; "
            "for a network, of links.csv, loss, utilization or radio_energy.",
        ),
    ] = None,
    kind: Annotated[
        str,
        Option(
            help="curves, scaling, winners, tradeoff, histogram, tuning, "
            "flags, sequence, network, nodes or working."
        ),
    ] = "curves",
    over: Annotated[
        list[str] | None,
        Option(
            metavar="KEY", help="For scaling: a swept key, spectral_gap or condition. For winners: twice."
        ),
    ] = None,
    band: Annotated[
        str | None, Option(metavar="quartiles|range|ci", help="Over trials. ci: the mean's 95% interval.")
    ] = None,
    out: Out = None,
    run: RunName = None,
    best: Best = False,
    target: Target = None,
    first: First = False,
    node: Annotated[
        list[str] | None, Option(metavar="A", help="A node to show, for sequence and nodes. Repeatable.")
    ] = None,
    iterations: Iterations = None,
    size: Width = None,
    bare: Bare = False,
) -> None:
    """Draw a plot. Several folders are overlaid."""
    from netsim.views.page import Page, inches
    from netsim.views.plots import Plot
    from netsim.views.style import save

    chosen = Plot(kind, x, y, run, best, target, node or (), iterations, log_x, first, over or (), band)
    notes: Notes = []
    page = Page(notes, None if size is None else inches(size), bare)
    folders = [_open(path) for path in directories or [None]]  # type: ignore[list-item]
    figure, about = chosen.draw(folders, page)
    name = "-".join(filter(None, ["overlay" if len(folders) > 1 else "", chosen.name, about]))
    save(figure, out := typed(out) if out else folders[0].path / "plots" / f"{name}.png")
    tell(notes)
    write(f"{out}\n")


def table(
    directories: Directories = None,
    format: Annotated[str, Option(metavar="table|csv|markdown|latex|booktabs")] = "table",
    best: Best = False,
    target: Target = None,
    first: First = False,
    x: Axis = None,
    y: Annotated[
        list[str] | None,
        Option("--y", metavar="COLUMN", help="One more of trace.csv, such as gap. Repeatable."),
    ] = None,
    columns: Annotated[
        str | None, Option(metavar="A,B", help="Only these, such as method,alpha,bytes,time.")
    ] = None,
    against: Annotated[
        str | None,
        Option(metavar="METHOD", help="Each other method's cost on --x over this one's, by trial."),
    ] = None,
) -> None:
    """Print the comparison of methods. --best ranks settings by their cost on --x."""
    from netsim.views.comparison import Comparison
    from netsim.views.ranking import Goal

    folders, notes = [_open(path) for path in directories or [None]], Notes()  # type: ignore[list-item]
    names = [name.strip() for name in (columns or "").split(",") if name.strip()]
    on_a_page = format == "booktabs"
    wanted = Comparison(
        best, Goal(target, first), x, y or (), names, on_a_page or bool(names), on_a_page, against
    )
    write((sheet := wanted.sheet(folders, notes)).render(format, width()))
    tell(notes if format in ("table", "csv") else notes + sheet.doubts)  # those two mark nothing


def theory(
    directory: Directory = None,
    run: RunName = None,
    as_json: Json = False,
    out: Out = None,
    size: Width = None,
    bare: Bare = False,
) -> None:
    """Hold the paper's bounds against an NN-K run."""
    from netsim.theory.analysis import analyse
    from netsim.theory.picture import bounds
    from netsim.views.page import Page, inches
    from netsim.views.style import save

    page = Page([], None if size is None else inches(size), bare)
    folder = _open(directory)
    analysis = analyse(folder, run)
    write(json.dumps(analysis.as_json(), indent=1) + "\n" if as_json else analysis.as_text(width()))
    tell(analysis.notes)
    out = typed(out) if out else folder.path / "plots" / f"theory-{analysis.run.id}.png"
    save(bounds(page, analysis), out)
    say(f"The plot is {out}")


def model(
    where: Annotated[
        str | None,
        Argument(metavar="[RUN]", help="A run's folder, a results folder, or a run of the newest results."),
    ] = None,
    run: RunName = None,
    node: Annotated[str | None, Option(metavar="A", help="This node's own model, and not the mean.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="By default it is printed.")] = None,
) -> None:
    """Give a linear model's coefficients, in the data's own units."""
    from netsim.results.storage import write_text
    from netsim.runs.model import coefficients

    path = None if where is None else typed(Path(where))
    if path and (path / "run.json").is_file():
        path, run = path.resolve().parent.parent, path.resolve().name
    elif path and not path.exists() and run is None and len(path.parts) == 1:
        path, run = None, where
    folder, notes = _open(path), Notes()
    first, *others = folder.select(run)
    if others:
        ids = listed((each.id for each in [first, *others]), 8)
        raise InputError(f"there are {len(others) + 1} runs to choose from; name one with --run: {ids}")
    if out and out.suffix.casefold() != ".csv":
        raise InputError(f"--out takes a .csv file, not {shown(out.name)}")
    text = coefficients(folder, first, node, notes)
    if out:
        (out := typed(out)).parent.mkdir(parents=True, exist_ok=True)
        write_text(out, text)
    write(f"{out}\n" if out else text)
    tell(notes)


def report(directory: Directory = None, best: Best = False) -> None:
    """Write one HTML page that works offline, as DIR/report.html."""
    from netsim.results.storage import write_text
    from netsim.views.report import page

    folder, notes = _open(directory), Notes()
    write_text(out := folder.path / "report.html", page(folder, best, notes))
    tell(notes)
    write(f"{out}\n")
