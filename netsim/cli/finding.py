"""Commands for finding one's way."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument

from netsim.cli.terminal import command_line, folded, say, tell, width, write
from netsim.diagnostics import Notes
from netsim.errors import InputError
from netsim.paths import typed


def list_() -> None:
    """Show the methods, problems, topologies and bundled scenarios."""
    from netsim.scenario.catalogue import listing

    notes: Notes = []
    write("Parameters: required, with=default, [optional]\n")
    for section, entries in listing(notes).items():
        write(f"\n{section.upper()}\n")
        for name, parameters, what in entries:
            for head, text in [(name, parameters), ("", what)] if parameters else [(name, what)]:
                write(folded(f"  {head:24} {text}", min(width() or 110, 110), indent=27), "\n")
    tell(notes)


def init(file: Annotated[Path, Argument(metavar="[FILE]")] = Path("scenario.yaml")) -> None:
    """Write a commented scenario that runs as it is."""
    from netsim.scenario.finding import bundled

    file = typed(file)
    try:
        with file.open("xb") as target:
            target.write(bundled()["starter"].read_bytes())
    except FileExistsError:
        raise InputError(f"{file} already exists; give another name") from None
    write(f"{file}\n")
    say(f"Next: {command_line(['netsim', 'run', str(file)])}", fold=False)


def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from netsim.scenario.schema import json_schema

    write(json.dumps(json_schema(), indent=1), "\n")
