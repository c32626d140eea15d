"""A run's folder as plain tables, read without netsim."""

import json
import math
import re
from functools import cached_property

import pandas as pd
import pyarrow.csv
import yaml

_DEFAULTS = {"latency": 1e-3, "jitter": 0, "bandwidth": math.inf, "loss": 0}


class Stored:
    def __init__(self, folder):
        self.folder, self._record = folder, json.loads((folder / "run.json").read_text(encoding="utf-8"))
        self.summary = self._record["row"] | self._record.get("added", {})
        self.trace, self.nodes, self.links, self.events = (
            read_csv(folder / f"{name}.csv") for name in ("trace", "nodes", "links", "events")
        )
        self.trace = self.trace.astype(float)
        self.log = pd.read_parquet(folder / "messages.parquet").astype({"kind": str})
        self.snapshots = self.summary.get("rows") in ("snapshots", "rounds")
        """True if rows are moments, as a server's are too."""
        self.server = len(self.nodes) - 1 if self.summary.get("rows") == "rounds" else None

    @property
    def ends_at_a_row(self):
        """Else the nodes stopped, stalled or failed, and the files keep all traffic."""
        by_themselves = "the nodes stopped by themselves" in self.summary["note"]
        return not by_themselves and self.summary["status"] not in ("stalled", "failed")

    @cached_property
    def network(self):
        """With a server's id in place of its name."""
        text = self._record["scenario"]
        return yaml.safe_load(re.sub(r"\bserver(?=[,\]}\n])", str(self.server), text))["network"]

    @cached_property
    def method(self):
        return yaml.safe_load(self._record["scenario"])["methods"][0]

    def link(self, src, dst):
        """The settings of one directed link."""
        settings = _DEFAULTS | self.network["links"]
        if self.server is not None:
            settings |= self.network["server"]["links"]
        for override in settings.get("overrides", ()):
            if override["link"] == [src, dst] or (override["link"] == [dst, src] and not override["one_way"]):
                settings |= override
        return settings | {"bandwidth": min(settings["bandwidth"], self.uplink(src))}

    def uplink(self, node):
        given = (self.network["server"] if node == self.server else self.network).get("uplink") or math.inf
        if not isinstance(given, dict):
            return given
        return next((own["bandwidth"] for own in given["overrides"] if own["node"] == node), math.inf)

    def outages(self, *nodes):
        """When this node is down; or the link between these two, by a fault of its own or of an end."""
        for fault in self.network["faults"]:
            if fault.get("node") in nodes or sorted(fault.get("link", ())) == sorted(nodes):
                begins, ends = fault["down"]
                yield begins, math.inf if ends == "never" else ends
        churn = self.network.get("churn")
        if churn and set(nodes) != {self.server} and not isinstance(churn["up"], dict):
            period = churn["up"] + churn["down"]
            yield from ((k * period - churn["down"], k * period) for k in range(1, 20))

    def by_link(self):
        return self.log.groupby(["src", "dst"])


def read_csv(path):
    return pyarrow.csv.read_csv(path).to_pandas()
