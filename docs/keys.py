"""The manual's page of all scenario keys, made from the JSON Schema."""

from collections.abc import Iterator
from typing import Any

from netsim.scenario.schema import json_schema

Schema = dict[str, Any]
_KINDS = {"integer": "a whole number", "number": "a number", "boolean": "`true` or `false`", "string": "text"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_OPENING = """# Scenario keys

This page lists every key that a scenario takes, with its default. It is made from the schema that validates
scenarios. [Scenarios](scenarios.md) explains the keys. Quantities may have units, and any value may be a
[`choice`](sweeps.md).
"""


class _Page:
    def __init__(self, schema: Schema) -> None:
        self._defs = schema["$defs"]
        self.waiting = [("The top level", "", schema)]
        """The sections to write, each with its heading and its dotted key."""

    def _forms(self, schema: Schema) -> Iterator[Schema]:
        if "$ref" in schema:
            yield self._defs[schema["$ref"].rpartition("/")[2]]
        elif "anyOf" in schema:
            for form in schema["anyOf"]:
                yield from ({"default": schema.get("default")} | each for each in self._forms(form))
        else:
            yield schema

    def _words(self, form: Schema, key: str) -> list[str]:
        if "enum" in form or "const" in form:
            return [f"`{word}`" for word in form.get("enum") or [form["const"]]]
        if keys := form.get("properties"):
            if keys.keys() & {"choice", "logspace", "tune"} and len(keys) == 1:
                return []
            name = keys.get("type", {}).get("const")
            if "type" in keys and not name:
                return ["`file.py:Class`"]
            ending = key.rpartition(".")[2]
            alike = (
                each for each in self.waiting if each[1].endswith(ending) and each[2]["properties"] == keys
            )
            known = next(alike, [""])[0]
            if not known:
                needed = name or ", ".join(form.get("required", []))
                self.waiting.append((known := f"{key} ({needed})" if needed else key, key, form))
            anchor = "".join(c for c in known.lower().replace(" ", "-") if c.isalnum() or c in "-_")
            return [f"[{f'`{name}`' if name else 'a section'}](#{anchor})"]
        kind = form["type"][0] if isinstance(form.get("type"), list) else form.get("type")
        if kind == "array":
            sections = [each for each in self._forms(form.get("items", {})) if "properties" in each]
            inner = dict.fromkeys(word for each in sections for word in self._words(each, key))
            return [f"a list of: {', '.join(inner)}" if inner else "a list"]
        if kind == "string" and ".py:" in form.get("pattern", ""):
            return ["`file.py:Class`" if "metrics" not in key else "`file.py:function`"]
        bounds = (
            f" {sign} {form[bound]:,}" for bound, sign in _BOUNDS.items() if abs(form.get(bound, 1e9)) < 1e9
        )
        return (
            [_KINDS[kind] + " and".join(bounds)]
            if kind in _KINDS
            else ["keys and values"] * (kind == "object")
        )

    def section(self, title: str, path: str, schema: Schema) -> str:
        rows = ["| Key | Takes | Default |", "| --- | --- | --- |"]
        for name, value in schema["properties"].items():
            forms = list(self._forms(value))
            words = dict.fromkeys(
                word for form in forms for word in self._words(form, f"{path}.{name}".lstrip("."))
            )
            default = next((form["default"] for form in forms if form.get("default") is not None), None)
            usual = "" if default is None else f"`{str(default).lower()}`"
            usual = "required" if name in schema.get("required", ()) else usual
            rows.append(f"| `{name}` | {'; '.join(words)} | {usual} |")
        about = schema.get("description", "").partition("\n\n")[0].replace("*", r"\*")
        return "\n\n".join(filter(None, [f"## {title}", about, "\n".join(rows)]))


def page() -> str:
    sections = _Page(json_schema())
    # Writing a section adds those that it refers to, so the list grows as it is read.
    return "\n\n".join([_OPENING, *(sections.section(*each) for each in sections.waiting)]) + "\n"
