"""The groups that compete with each other: those of one sweep point."""

from dataclasses import dataclass, replace
from typing import Any

from netsim.diagnostics import Diagnostic, Notes
from netsim.records import is_of_a_method
from netsim.views.groups import Group
from netsim.views.naming import point_names
from netsim.views.points import Point


@dataclass
class Section:
    groups: list[Group]
    point: dict[str, Any]
    """The values under which they compete."""
    title: str
    """The point in words."""

    @property
    def where(self) -> str:
        """For a note."""
        return f" at {self.title}" if self.title else ""

    def name(self, each: Group) -> str:
        """A group's label, without what the title says."""
        return replace(each, context={k: v for k, v in each.context.items() if k not in self.point}).label

    def unlike_problems(self) -> Notes:
        """A note if the groups do not all meet the same problem, as they may not from several folders."""
        first, *others = self.groups
        unlike = [self.name(each) for each in others if each.runs[0].has_another_optimum(first.runs[0])]
        return [Diagnostic("unlike_problems", methods=unlike, first=self.name(first))] if unlike else []


def sections(groups: list[Group]) -> list[Section]:
    """Folders that share no method are taken for parts of one comparison."""
    apart = not all(each.only_here for each in groups)
    found: dict[Point, Section] = {}
    for each in groups:
        point = {"folder": each.context["folder"]} if apart else {}
        point |= {key: value for key, value in each.runs[0].record.swept.items() if not is_of_a_method(key)}
        found.setdefault(Point.of(point), Section([], point, "")).groups.append(each)
    titles = point_names([section.point for section in found.values()])
    return [replace(section, title=title) for section, title in zip(found.values(), titles, strict=True)]
