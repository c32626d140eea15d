"""A scenario's runs, in order: by sweep point, then trial, then method."""

import copy
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import field_validator

from netsim import limits, units
from netsim.errors import InputError, Key, Mistakes, each_mistake, under
from netsim.scenario.document import Document, assign, locate
from netsim.scenario.methods import Configured, expand
from netsim.scenario.setting import Setting
from netsim.scenario.variation import draw, in_lower_case, is_choice, options
from netsim.spec import Count, Inputs, Spec, lookup
from netsim.streams import Streams

_LONG_SWEEP = 1000
"""Runs. A longer sweep is not searched for further mistakes."""


class Outline(Spec):
    """The top level, with the sections still unread."""

    name: str | None = None
    seed: Any = 0
    trials: Count = 1
    network: Any
    problem: Any
    x0: Any = None
    methods: Any
    stop: Any = None
    log: Any = None
    sweep: dict[str, Any] | None = None

    @field_validator("methods")
    @classmethod
    def _as_list(cls, given: object) -> object:
        return [given] if isinstance(given, dict) and not is_choice(given) else given


@dataclass
class Variant:
    """One outcome of the sweep and the choices. Many trials may share it."""

    data: dict[str, Any]
    setting: Setting
    methods: list[Configured]
    swept: dict[str, Any]
    drawn: dict[str, Any]
    origins: dict[Key, str]
    """The sweep key behind each path that the sweep set."""

    @property
    def setting_data(self) -> dict[str, Any]:
        return {key: value for key, value in self.data.items() if key != "methods"}


@dataclass
class PlannedRun:
    id: str
    variant: Variant
    trial: int
    method: Configured


@dataclass
class Plan:
    name: str
    document: Document
    inputs: Inputs
    outline: Outline
    runs: list[PlannedRun]

    @property
    def variants(self) -> list[Variant]:
        return list({id(run.variant): run.variant for run in self.runs}.values())

    @contextmanager
    def blamed(self, variant: Variant) -> Iterator[None]:
        with self.document.blamed(), _swept(variant.origins):
            yield


@contextmanager
def _swept(origins: dict[Key, str]) -> Iterator[None]:
    """Blame the sweep for what it set."""
    try:
        yield
    except InputError as error:
        for each, (path, key) in itertools.product(each_mistake(error), origins.items()):
            shared = min(len(path), len(each.key))
            if each.key[:shared] == path[:shared] and (shared == len(path) or "unknown key" in str(each)):
                each.key = ("sweep", key)
        raise


def open_plan(scenario: str | Path, overrides: list[str]) -> Plan:
    path = locate(scenario)
    document = Document.read(path)
    for assignment in overrides:
        document.override(assignment)
    return make_plan(document, Inputs(path.parent), path.stem)


def make_plan(document: Document, inputs: Inputs, name: str) -> Plan:
    with document.blamed(), Mistakes() as mistakes:
        # Keys that start with x- or _ only hold anchors.
        data = in_lower_case({k: v for k, v in document.data.items() if not re.match("x-|_", k)})
        outline = _outline(data, inputs, mistakes)
        sweep = {}
        for key, values in (outline.sweep or {}).items():
            with mistakes.gathered(), under("sweep", key):
                if key.partition(".")[0].casefold() in ("name", "trials", "sweep"):
                    raise InputError("cannot be swept")
                sweep[key] = options(values)
        count = outline.trials * math.prod(map(len, sweep.values()))
        limits.RUNS.check(count, ("sweep" if sweep else "trials",))
        base = {
            key: value
            for key, value in outline
            if key in (*Setting.model_fields, "methods") and value is not None
        }
        runs: list[PlannedRun] = []
        for values in itertools.product(*sweep.values()):
            point = dict(zip(sweep, values, strict=True))
            names = {key: _named(value, sweep[key]) for key, value in point.items()}
            with mistakes.gathered():
                for trial, variant in enumerate(_trials(base, point, outline.trials, inputs)):
                    variant.swept = names
                    limits.RUNS.check(count * len(variant.methods), ("methods",))
                    runs += [PlannedRun("", variant, trial, method) for method in variant.methods]
            if mistakes.found and count > _LONG_SWEEP:
                break
    for number, run in enumerate(runs):
        trial_part = f"-t{run.trial}" if outline.trials > 1 else ""
        run.id = f"{number:0{max(3, len(str(len(runs) - 1)))}d}-{slug(run.method.label)}{trial_part}"
    return Plan(outline.name or name, document, inputs, outline, runs)


def _outline(data: dict[str, Any], inputs: Inputs, mistakes: Mistakes) -> Outline:
    """Without the keys that are wrong, so that the sections can still be checked."""
    try:
        return Outline.read(data, inputs)
    except InputError as error:
        wrong = {str(each.key[0]).casefold() for each in each_mistake(error) if each.key}
        try:
            outline = Outline.read({k: v for k, v in data.items() if k.casefold() not in wrong}, inputs)
        except InputError:
            raise error from None
        mistakes.add(error)
        return outline


def _named(value: Any, rivals: list[Any]) -> Any:
    """A swept section goes by its type in tables and legends, if no other has that type."""
    types = [lookup(rival, "type") if isinstance(rival, dict) else rival for rival in rivals]
    own = lookup(value, "type") if isinstance(value, dict) else None
    return own if isinstance(own, str) and types.count(own) == 1 else value


def _trials(base: dict[str, Any], swept: dict[str, Any], trials: int, inputs: Inputs) -> Iterator[Variant]:
    data, origins = copy.deepcopy(base), dict[Key, str]()
    for key, value in swept.items():
        with under("sweep", key):
            origins |= dict.fromkeys(assign(data, key, copy.deepcopy(value)), key)
    variants: dict[str, Variant] = {}
    for trial in range(trials):
        with _swept(origins):
            with under("seed"):
                seed = 0 if is_choice(data.get("seed")) else units.whole(data.get("seed", 0))
            drawn: dict[str, Any] = {}
            settled = draw(data, Streams(seed, trial), drawn)
            if (key := repr(settled) if drawn else "") not in variants:
                with Mistakes() as mistakes:
                    with mistakes.gathered():
                        setting = Setting.read({k: v for k, v in settled.items() if k != "methods"}, inputs)
                    with under("methods"):
                        methods = expand(settled.get("methods"), inputs, drawn)
                variants[key] = Variant(settled, setting, methods, swept, drawn, origins)
        yield variants[key]


def slug(text: str) -> str:
    """A short name that is safe in any folder."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall(r"\d+\.\d+|[a-z]+\d*|\d+", plain))[:48].rstrip("-.") or "run"
