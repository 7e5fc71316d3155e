"""What a user gets by leaving out an argument, a flag, a field or a key."""

import dataclasses
import enum
import inspect
import json
import pkgutil

from pydantic import BaseModel

from tests.released import surface


def listed(names):
    """The defaults of these Python names, of every command, and of every schema."""
    return of_names(names) | _of_flags() | _of_schemas()


def changed(today, released):
    """Each released default that is now another, or none."""
    return {
        name: f"was {was!r}, and is {today.get(name, 'gone')!r}"
        for name, was in released.items()
        if name not in today or surface.without_additions(today[name], was) != was
    }


def of_names(names):
    found = {}
    for name, described in names.items():
        if described.startswith("("):
            for parameter, default in _of_callable(pkgutil.resolve_name(name)).items():
                found[f"{name}({parameter})"] = _plain(default)
    return found


def _of_callable(thing):
    parameters = inspect.signature(thing).parameters.values()
    found = {one.name: one.default for one in parameters if one.default is not one.empty}
    # A signature shows a factory only as a placeholder.
    fields = getattr(thing, "model_fields", None) or getattr(thing, "__dataclass_fields__", {})
    for name, field in fields.items():
        if name in found and callable(field.default_factory):
            found[name] = field.default_factory()
    return found


def _of_flags():
    return {
        f"{name} {one.opts[0]}": _plain(one.default)
        for name, command in surface.commands().items()
        for one in command.params
        if one.param_type_name == "option" and not one.required
    }


def _of_schemas():
    return {path: field["default"] for path, field in surface.schema_fields() if "default" in field}


def _plain(value):
    return json.loads(json.dumps(value, default=_taken_apart))


def _taken_apart(value):
    """An object by its fields, so that it may gain others."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, set | frozenset):
        return sorted(value)
    if callable(value):
        return f"the function {value.__name__}"
    if isinstance(value, BaseModel):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return str(value)
