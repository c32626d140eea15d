"""The one error for bad input, and the wording that its messages share."""

import difflib
import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

Key = tuple[str | int, ...]


class InputError(ValueError):
    """A scenario, file, option or results folder that cannot be used. The message says why."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key
        self._others: list[InputError] = []


class UnknownKey(InputError):
    """The last part of its `key` is no key of that section."""


def each_mistake(error: InputError) -> list[InputError]:
    """This one, and those that were found with it."""
    return [error, *error._others]


class Mistakes:
    """Gathers errors, so that all are reported at once when its `with` block ends."""

    def __init__(self) -> None:
        self.found: list[InputError] = []

    def add(self, error: InputError) -> None:
        for each in each_mistake(error):
            if not any((str(each), each.key) == (str(other), other.key) for other in self.found):
                kind = UnknownKey if isinstance(each, UnknownKey) else InputError
                self.found.append(kind(str(each), each.key))

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """An error ends only this inner block."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def __enter__(self) -> "Mistakes":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, InputError):
            self.add(error)
        if self.found and (error is None or isinstance(error, InputError)):
            first, *first._others = self.found
            raise first from None


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Blame errors inside on this key of the scenario."""
    try:
        yield
    except InputError as error:
        for each in each_mistake(error):
            each.key = key + each.key
        raise


@contextmanager
def prefixed(source: object) -> Iterator[None]:
    """Start the messages of errors inside with a file's name."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{source}{joint}{error}", error.key) from None


def shown(value: object, most: int = 60) -> str:
    text = repr(value)
    return text if len(text) <= most else text[: most - 1] + "…"


def printable(text: str) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or start a line."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text
    )


def listed(items: Iterable[object], most: int = 12) -> str:
    texts = [str(item)[:60] for item in items]
    between = "; " if any(", " in text for text in texts[:most]) else ", "
    return between.join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, name: object, known: Iterable[str], key: Key = ()) -> InputError:
    folded = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold()[:100], folded, n=1)
    remedy = f"did you mean {folded[close[0]]!r}?" if close else f"use one of: {listed(folded.values(), 20)}"
    return InputError(f"unknown {what} {shown(name)}; {remedy if folded else 'there are none'}", key)


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'this needs the extra "{extra}": in a clone of netsim, run pip install ".[{extra}]" '
            f'(from a wheel or git URL: pip install "netsim-opt[{extra}] @ URL")'
        ) from None
