"""Users' classes: finding them, and reading their annotated attributes as scenario parameters."""

import functools
import inspect
import os
import traceback
import warnings
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any, TypeVar

from annotated_types import Unit
from pydantic import PydanticUserError, create_model

from agents import Method
from agents.method import Parameterized, parameters
from agents.methods import METHODS
from netsim import units
from netsim.errors import InputError, Mistakes, under, unknown
from netsim.plugins.modules import load_file
from netsim.spec import Inputs, Spec, choose, quantity

P = TypeVar("P", bound=Parameterized)
_OURS = tuple(f"{Path(inspect.getfile(cls)).parent}{os.sep}" for cls in (Method, Spec))


def is_reference(name: object) -> bool:
    return isinstance(name, str) and name.rpartition(":")[0].endswith(".py")


def method_names() -> list[str]:
    return list(dict.fromkeys([*METHODS, *entry_points(group="netsim.methods").names]))


def find_method(name: str, inputs: Inputs) -> type[Method]:
    if name in METHODS:
        return METHODS[name]
    if is_reference(name):
        return load(name, Method, inputs)
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyMethod")
    name = choose("method", name, {known: known for known in method_names()})
    if name in METHODS:
        return METHODS[name]
    _may_import(inputs)
    try:
        found = entry_points(group="netsim.methods")[name].load()
    except Exception as error:
        raise InputError(f"the package that adds {name!r} does not load:\n{users_traceback(error)}") from None
    return _subclass(found, name, Method)


def load(reference: str, base: type[P], inputs: Inputs, copy: int = 0) -> type[P]:
    """The class that `file.py:Class` names. Another `copy` is what another process would get."""
    _may_import(inputs)
    file, _, name = reference.rpartition(":")
    path = inputs.find(file, "type")
    if reference in inputs.classes:
        return _subclass(inputs.classes[reference], name, base)
    try:
        members = vars(load_file(file, inputs, copy))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        beside = "\nIt can import installed packages, and files that lie beside it."
        hint = beside if isinstance(error, ImportError) else ""
        raise InputError(f"{path.name} does not load:\n{users_traceback(error)}{hint}") from None
    if name not in members:
        classes = [
            key for key, value in members.items() if inspect.isclass(value) and issubclass(value, base)
        ]
        raise unknown(f"class in {path.name}:", name, set(classes) - {base.__name__})
    return _subclass(members[name], name, base)


def _may_import(inputs: Inputs) -> None:
    if not inputs.may_import:
        raise InputError("this is user code, and reading a results folder never runs any")


def _subclass(found: object, name: str, base: type[P]) -> type[P]:
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise InputError(f"{name} must be a subclass of agents.{base.__name__}")
    return found


def users_traceback(error: BaseException) -> str:
    """The traceback without netsim's own frames."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OURS)]
    return "".join(report.format()).rstrip()


def parameter_spec(cls: type) -> type[Spec]:
    annotated = (name for base in cls.__mro__ for name in inspect.get_annotations(base))
    return _parameter_spec(cls, repr([getattr(cls, name, None) for name in annotated]))


@functools.lru_cache(maxsize=256)
def _parameter_spec(cls: type, _defaults: str) -> type[Spec]:
    """The defaults are part of the key, as a notebook can set them anew on the same class."""
    try:
        fields: dict[str, Any] = {
            name: (_with_units(hint), getattr(cls, name, ...)) for name, hint in parameters(cls).items()
        }
        if reserved := fields.keys() & {"type", "label", "read"}:
            raise TypeError(f"no parameter may be named {reserved.pop()!r}")
        with warnings.catch_warnings(action="ignore"):
            spec = create_model(cls.__name__, __base__=Spec, __doc__=inspect.getdoc(cls), **fields)
        spec.model_rebuild(force=True)
    except (NameError, TypeError, ValueError, PydanticUserError) as error:
        with under("type"):
            raise InputError(f"the annotations of {cls.__name__} are no parameters: {error}") from None
    return spec


def _with_units(hint: Any) -> Any:
    """A parameter in seconds may be given as `10 ms`."""
    if Unit("s") in getattr(hint, "__metadata__", ()):
        return Annotated[hint, quantity(units.TIME)]
    return hint


def read_parameters(cls: type, given: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    spec, given = parameter_spec(cls), dict(given)
    known = {name.casefold() for name in spec.model_fields}
    with Mistakes() as mistakes:
        for key in [key for key in given if key.casefold() not in known]:
            if not known or _is_plain_attribute(cls, key):
                default = getattr(cls, key, given[key])
                kind = next((t for t in (bool, int, float, str) if isinstance(default, t)), type(default))
                remedy = f"in the class, write `{key}: {kind.__name__} = {default!r}`"
                mistakes.add(InputError(f"{cls.__name__} has no such parameter; {remedy}", (key,)))
                del given[key]
        return dict(spec.read(given, inputs))


def _is_plain_attribute(cls: type, name: str) -> bool:
    """One that a user's class sets with no annotation."""
    settings = hasattr(Method, name) or name in Method.__annotations__
    return hasattr(cls, name) and not settings and not callable(getattr(cls, name))
