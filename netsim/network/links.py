"""How links delay and lose messages: the scenario's keys, and their value on each directed link."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from agents import Codec, Vector
from netsim import units
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, under, unknown
from netsim.network.topology import Topology
from netsim.plugins.parameters import CodecOrNone
from netsim.spec import Bytes, NumberOrName, Probability, Seconds, Spec, bare_value, one_of, quantity

FIBRE_METRES_PER_SECOND = 299_792_458 * 2 / 3

Rate = Annotated[float, Field(ge=1e-3), quantity(units.RATE)]


class Distance(Spec):
    """Latency from coordinates, at 2/3 of the speed of light. `unit` is that of plane coordinates."""

    type: Literal["distance"]
    unit: Literal["m", "km"] | None = None
    fallback: Seconds = 1e-3

    def per_edge(self, topology: Topology) -> Vector:
        metres = (
            topology.lengths()
            * units.LENGTH["km" if topology.geographic else self.unit or topology.plane_unit]
        )
        return metres / FIBRE_METRES_PER_SECOND


class Attribute(Spec):
    """`unit` is that of the values which name none themselves."""

    attribute: str
    unit: str | None = None

    def scaled(self, topology: Topology, table: units.Units) -> Vector:
        names = {name.casefold(): name for name in topology.attributes}
        name = (
            self.attribute if self.attribute in topology.attributes else names.get(self.attribute.casefold())
        )
        if name is None:
            raise unknown("numeric edge attribute", self.attribute, topology.attributes, ("attribute",))
        if self.unit is not None and self.unit not in table:
            raise unknown("unit", self.unit, table, ("unit",))
        if (topology.attributes[name] < 0).any():
            raise InputError(f"an edge has a negative {name!r}", ("attribute",))
        values = topology.attributes[name]
        own = topology.units.get(name, np.full(len(values), ""))
        factors = np.full(len(values), np.nan)
        for spelt in np.unique(own[~np.isnan(values)]).tolist():
            if (unit := spelt or self.unit) is None:
                raise InputError(f"'unit' is missing, and the values of {name!r} name none; add it")
            if unit not in table:
                raise InputError(f"an edge's {name!r} is in {unit!r}, which does not fit", ("attribute",))
            factors[own == spelt] = table[unit]
        factors *= values
        return factors


class LatencyAttribute(Attribute):
    """Latency from an edge attribute that holds a time, or a length of fibre."""

    fallback: Seconds = 1e-3

    def per_edge(self, topology: Topology) -> Vector:
        fibre = {unit: metres / FIBRE_METRES_PER_SECOND for unit, metres in units.LENGTH.items()}
        return self.scaled(topology, units.TIME | fibre)


class BandwidthAttribute(Attribute):
    """Bandwidth from an edge attribute. The fallback defaults to the lowest that any edge has."""

    unit: str = "bit/s"
    fallback: Rate | None = None

    def per_edge(self, topology: Topology) -> Vector:
        return self.scaled(topology, units.RATE)


class GilbertElliott(Spec):
    """Bursts: a good and a bad state with a loss rate each, and a chance to switch at each message."""

    type: Literal["gilbert_elliott"]
    to_bad: Probability
    to_good: Annotated[Probability, Field(gt=0)]
    good: Probability = 0.0
    bad: Probability = 1.0


def loss_range(loss: float | GilbertElliott) -> tuple[float, float]:
    """The least and the greatest chance of loss that a message can meet."""
    if isinstance(loss, GilbertElliott):
        rates = (loss.good, loss.bad if loss.to_bad else loss.good)
        return min(rates), max(rates)
    return loss, loss


_Latency = float | Distance | LatencyAttribute
_Bandwidth = float | BandwidthAttribute


class Behaviour(Spec):
    latency: Annotated[_Latency, one_of("latency", _Latency, bare_value(Seconds))] = 1e-3
    jitter: Seconds = 0.0
    bandwidth: Annotated[_Bandwidth, one_of("bandwidth", _Bandwidth, bare_value(Rate))] | None = None
    header: Annotated[Bytes, Field(le=10**9)] = 0
    loss: Annotated[float | GilbertElliott, one_of("loss", GilbertElliott, bare_value(Probability))] = 0.0
    codec: CodecOrNone = None


class Override(Behaviour):
    link: tuple[NumberOrName, NumberOrName]
    one_way: bool = False


@dataclass
class Links:
    """One entry for each directed link. Times are in ticks."""

    latency: Vector
    jitter: Vector
    per_byte: Vector
    header: NDArray[np.int64]
    loss: list[float | GilbertElliott]
    codec: list[Codec | None]
    stale: bool
    timeout: float | None
    backoff: float


class LinksSpec(Behaviour):
    recovery: Literal["retransmit", "stale"] = "retransmit"
    timeout: Annotated[Seconds, Field(gt=0)] | None = None
    backoff: Annotated[float, Field(ge=1)] = 1.0
    overrides: list[Override] = Field(default_factory=list)

    def build(self, topology: Topology, notes: Notes) -> Links:
        columns = {key: _per_link(self, key, topology, notes) for key in Behaviour.model_fields}
        for place, override in enumerate(self.overrides):
            with under("overrides", place):
                with under("link"):
                    link = topology.link(override.link)
                    chosen = [link] if override.one_way else topology.both_ways(link)
                for key in sorted(override.model_fields_set & columns.keys()):
                    value = getattr(override, key)
                    derived = isinstance(value, Distance | Attribute)
                    columns[key][chosen] = (
                        _per_link(override, key, topology, notes)[chosen] if derived else value
                    )
        bandwidth = np.array([rate or np.inf for rate in columns["bandwidth"]])
        if self.recovery == "stale" and self.timeout and self.timeout < max(columns["latency"], default=0):
            notes.append(Diagnostic("timeout_below_latency"))
        return Links(
            _ticks(columns["latency"]),
            _ticks(columns["jitter"]),
            8 * units.TICKS_PER_SECOND / bandwidth,
            columns["header"].astype(np.int64),
            columns["loss"].tolist(),
            columns["codec"].tolist(),
            self.recovery == "stale",
            self.timeout and units.ticks(self.timeout),
            self.backoff,
        )


def _ticks(seconds: NDArray[Any]) -> Vector:
    distinct, which = np.unique(seconds.astype(float), return_inverse=True)
    return np.array([units.ticks(value) for value in distinct])[which]


def _per_link(behaviour: Behaviour, key: str, topology: Topology, notes: Notes) -> NDArray[Any]:
    value, edge = getattr(behaviour, key), topology.links[2]
    column = np.empty(len(edge), dtype=object)
    if not isinstance(value, Distance | LatencyAttribute | BandwidthAttribute):
        column.fill(value)
        return column
    if isinstance(value, Distance) and topology.positions is not None and not topology.geographic:
        notes.append(Diagnostic("plane_coordinates", unit=value.unit or topology.plane_unit))
    if topology.only_drawn and (isinstance(value, Distance) or value.attribute.casefold() == "dist"):
        notes.append(Diagnostic("drawn_coordinates"))
    with under(key):
        values = value.per_edge(topology)
        known = values > 0
        if not known.all():
            if value.fallback is None and not known.any():
                raise InputError("no edge has a positive value; add a `fallback`")
            fallback = float(values[known].min()) if value.fallback is None else value.fallback
            amount = f"{fallback * 1e3:g} ms" if key == "latency" else f"{fallback / 1e6:g} Mbit/s"
            lack = "coordinates" if isinstance(value, Distance) else "value"
            notes.append(
                Diagnostic(
                    "fallback_taken",
                    count=(~known).sum(),
                    edges=len(known),
                    key=key,
                    amount=amount,
                    missing=np.isnan(values).sum(),
                    lack=lack,
                    zero=(values == 0).sum(),
                )
            )
            values = np.where(known, values, fallback)
    column[:] = values[edge]
    return column
