"""Paths as people type them."""

import os
import unicodedata
from pathlib import Path


def typed(path: str | os.PathLike[str]) -> Path:
    """With `~` expanded, and each name spelt as on disk, where an accent may be one character or two."""
    given = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on an unknown user)
    found = Path(given.anchor)
    for name in given.parts[bool(given.anchor) :]:
        found /= name if name.isascii() else _on_disk(found, name)
    return found


def _on_disk(folder: Path, name: str) -> str:
    try:
        names = [path.name for path in folder.iterdir()]
    except OSError:
        return name
    alike = (other for other in names if _composed(other) == _composed(name))
    return name if name in names else next(alike, name)


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
