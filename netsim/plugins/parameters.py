"""Reads the annotated attributes of a method, problem or codec as parameters of a scenario.

A parameter may be a codec, which has parameters in turn.
"""

import functools
import inspect
import warnings
from types import NoneType
from typing import Annotated, Any, cast, get_args

from annotated_types import Unit
from pydantic import BeforeValidator, Field, PydanticUserError, ValidationInfo, create_model

from agents import Codec, Method
from agents.codecs import CODECS, Uncompressed
from agents.method import parameters
from netsim import plugins, units
from netsim.errors import InputError, Mistakes, shown, under
from netsim.spec import Inputs, Spec, bare, bare_value, choose, lookup, quantity, text


def parameter_spec(cls: type) -> type[Spec]:
    annotated = (name for base in cls.__mro__ for name in inspect.get_annotations(base))
    return _parameter_spec(cls, repr([getattr(cls, name, None) for name in annotated]))


@functools.lru_cache(maxsize=256)
def _parameter_spec(cls: type, _defaults: str) -> type[Spec]:
    """The defaults are part of the key, as a notebook can set them anew on the same class."""
    try:
        fields: dict[str, Any] = {
            name: _field(hint, getattr(cls, name, ...)) for name, hint in parameters(cls).items()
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


def _field(hint: Any, default: object) -> tuple[Any, object]:
    """A parameter in seconds may be given as `10 ms`. A codec's default is read as its value would be."""
    if Unit("s") in getattr(hint, "__metadata__", ()):
        return Annotated[hint, quantity(units.TIME)], default
    if bare(hint) is Codec:
        read = CodecOrNone if NoneType in get_args(hint) else Annotated[Codec, BeforeValidator(_codec)]
        return read, Field(default, validate_default=True)
    return hint, default


def read_parameters(cls: type, given: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    spec, given = parameter_spec(cls), dict(given)
    known = {name.casefold() for name in spec.model_fields}
    with Mistakes() as mistakes:
        for key in [key for key in given if key.casefold() not in known]:
            if cls not in CODECS.values() and (not known or _is_plain_attribute(cls, key)):
                default = getattr(cls, key, given[key])
                kind = next((t for t in (bool, int, float, str) if isinstance(default, t)), type(default))
                remedy = f"in the class, write `{key}: {kind.__name__} = {default!r}`"
                mistakes.add(InputError(f"{cls.__name__} has no such parameter; {remedy}", (key,)))
                del given[key]
        return dict(spec.read(given, inputs))


def read_one(cls: type, name: str, value: object) -> Any:
    """A value for one parameter, read and checked as in a scenario."""
    return bare_value(_field(parameters(cls)[name], ...)[0])(value)


def _is_plain_attribute(cls: type, name: str) -> bool:
    """One that a user's class sets with no annotation."""
    settings = hasattr(Method, name) or name in Method.__annotations__
    return hasattr(cls, name) and not settings and not callable(getattr(cls, name))


def _codec(value: object, info: ValidationInfo) -> Codec:
    """A name or file.py:Class, bare or as the `type` beside its parameters."""
    if isinstance(value, Codec):  # a default
        return value
    inputs = cast(Inputs, info.context)
    if isinstance(value, dict):
        name, given = lookup(value, "type"), {k: v for k, v in value.items() if k.casefold() != "type"}
        if name is None:
            raise InputError("needs the key 'type'")
        with under("type"):
            cls = _codec_class(name, inputs, "type")
    else:
        cls, given = _codec_class("none" if value is None else value, inputs, str(info.field_name)), {}
    return plugins.make(cls, read_parameters(cls, given, inputs))


def _codec_class(name: object, inputs: Inputs, key: str) -> type[Codec]:
    if isinstance(name, list):
        raise InputError(f"expected one codec, not {shown(name)}; to try several, list them under `sweep`")
    if text(name).endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyCodec")
    if not plugins.is_reference(name):
        return choose("codec", name, CODECS)
    cls = plugins.load(text(name), Codec, inputs, key=key)
    if cls.pack is Codec.pack:
        raise InputError(f"{cls.__name__} needs a method pack(self, vector, rng)")
    return cls


def _codec_or_none(value: object, info: ValidationInfo) -> Codec | None:
    codec = _codec(value, info)
    return None if type(codec) is Uncompressed else codec


CodecOrNone = Annotated[Codec | None, BeforeValidator(_codec_or_none)]


def plain(value: object) -> Any:
    """A parameter's value as results record it."""
    if not isinstance(value, Codec):
        return getattr(value, "name", value)
    name = next((name for name, cls in CODECS.items() if cls is type(value)), type(value).__name__)
    given = {key: plain(getattr(value, key, None)) for key in parameters(type(value))}
    return {"type": name, **given} if given else name
