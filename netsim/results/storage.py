"""What writer and reader agree on: the format number, atomic files, checksums, and text in CSV cells."""

import hashlib
import json
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FORMAT = 1
PARTIAL = ".partial-"
"""Starts the name of whatever is not yet whole."""

_FORMULA = re.compile(r"'*(?!-?[\d.]+(e[-+]?\d+)?$)[=+\-@\t\r]")
PARQUET_FILES = {"log": "messages.parquet", "iterates": "iterates.parquet"}
"""By the key of their checksum in run.json."""


def guarded(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def partial_beside(path: Path) -> Path:
    return path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{path.suffix}")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A place to write, which becomes `path` only if all goes well."""
    partial = partial_beside(path)
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial:
        partial.write_bytes(text.encode(errors="replace"))


def checksum(data: bytes, so_far: int = 0) -> int:
    """Blind to carriage returns, which git may add on Windows."""
    return zlib.crc32(data.replace(b"\r", b""), so_far)


def file_checksum(path: Path) -> int:
    so_far = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            so_far = checksum(chunk, so_far)
    return so_far


def footer_checksum(path: Path) -> int:
    """Of a Parquet file's size and footer. Its pages carry checksums of their own."""
    with path.open("rb") as file:
        size = file.seek(-8, os.SEEK_END)
        file.seek(max(size - int.from_bytes(file.read(4), "little"), 0))
        return zlib.crc32(file.read(), size % 2**32)


def sealed(record: dict[str, Any]) -> dict[str, Any]:
    """The record with a checksum of its own content; equal to the record if that is already right."""
    content = {key: value for key, value in record.items() if key != "seal"}
    return content | {"seal": checksum(json.dumps(content).encode())}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def csv_cell(value: object) -> object:
    return guarded(value) if isinstance(value, str) else value
