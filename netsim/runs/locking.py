"""Keeps two processes from writing to one results folder. The system frees the lock when its holder dies."""

import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from netsim.errors import InputError

LOCK_FILE = ".lock"
"""Only on Windows, which cannot lock a folder itself."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    on_windows = sys.platform == "win32"
    handle = (
        os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT) if on_windows else os.open(folder, os.O_RDONLY)
    )
    try:
        _take(handle, on_windows)
    except (BlockingIOError, PermissionError):
        os.close(handle)
        raise InputError(f"another netsim is writing to {folder}") from None
    except OSError:
        pass  # some network file systems have no locks
    try:
        yield
    finally:
        os.close(handle)
        if on_windows:
            with suppress(OSError):  # another process has it open
                (folder / LOCK_FILE).unlink()


def _take(handle: int, on_windows: bool) -> None:
    system = importlib.import_module("msvcrt" if on_windows else "fcntl")
    if on_windows:
        system.locking(handle, system.LK_NBLCK, 1)
    else:
        system.flock(handle, system.LOCK_EX | system.LOCK_NB)
