"""Where scenarios are: the user's files, and those that ship with netsim."""

from pathlib import Path

from netsim.errors import InputError, unknown
from netsim.paths import typed


def bundled() -> dict[str, Path]:
    """The scenarios that ship with netsim: inside the package in a wheel, beside it in a clone."""
    package = Path(__file__).parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "scenarios"
    return {path.relative_to(folder).as_posix()[:-5]: path for path in sorted(folder.rglob("*.yaml"))}


def locate(scenario: str | Path) -> Path:
    path, names = Path(scenario), bundled()
    try:
        path = typed(path)
        if path.is_file():
            return path
    except (OSError, RuntimeError):
        pass
    if str(scenario) in names:
        return names[str(scenario)]
    if path.suffix:
        raise InputError(f"there is no scenario file {path}; `netsim init` writes one")
    here = sorted(map(str, Path().glob("*.y*ml")))
    same = [name for name in here if Path(name).stem == str(scenario)]
    raise unknown("scenario", str(scenario), same or [*names, *here])
