"""Data goes to stdout, and all else to stderr, always as plain text."""

import os
import re
import shlex
import sys
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

import typer

from netsim.diagnostics import Diagnostic
from netsim.errors import printable


def width(stream: TextIO | None = None) -> int | None:
    """That of the terminal, by default of stdout's. What is piped has none, and stays whole."""
    stream = stream or sys.stdout
    if not stream.isatty():
        return None
    with suppress(OSError, ValueError):
        if columns := int(os.environ.get("COLUMNS") or os.get_terminal_size(stream.fileno()).columns):
            return max(columns, 20)
    return 80


def folded(line: str, most: int | None, indent: int = 2) -> str:
    """Broken at spaces, so that the terminal need not break a number."""
    if most is None or len(line) <= most:
        return line
    return textwrap.fill(
        line, most, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def command_line(words: list[str]) -> str:
    """To be copied into this system's shell. cmd.exe knows only double quotes."""
    if sys.platform == "win32":
        return " ".join(word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"' for word in words)
    return shlex.join(words)


def say(text: str, fold: bool = True) -> None:
    """A command that is to be copied is not folded."""
    most = width(sys.stderr) if fold else None
    print(
        *(folded(printable(line), most) for line in text.split("\n")), sep="\n", file=sys.stderr, flush=True
    )


def complain(text: str) -> None:
    say(f"error: {text}")


def tell(notes: Iterable[Diagnostic], most: int = 30) -> None:
    distinct = list(dict.fromkeys(notes))
    if len(distinct) > most:
        distinct[most:] = [Diagnostic("more_notes", count=len(distinct) - most)]
    for note in distinct:
        say(f"note: {note}")


def write(*pieces: str) -> None:
    """A reader that has seen enough, such as `head`, ends the command quietly.

    A terminal gets control characters spelt out. A file or a pipe gets CSV's cells as they are.
    """
    if sys.stdout.isatty():
        pieces = tuple("\n".join(map(printable, piece.split("\n"))) for piece in pieces)
    try:
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit from None
