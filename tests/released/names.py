"""Python names and their parameters: how a release's are listed, and whether today's still fit them."""

import ast
import dataclasses
import enum
import importlib
import inspect
import pkgutil
import sys
import textwrap
from typing import TypeVar

PACKAGES = (
    *("voraswap_engine", "voraswap_protocol", "voraswap_agent", "voraswap_testbed"),
    *("voraswap_testbed.emulator", "voraswap_testbed.sequence"),
)
MODULES = tuple(
    f"voraswap_protocol.{name}" for name in ("messages", "network", "network_file", "topics", "schemas")
)
NEEDS_SEQUENCE = "voraswap_testbed.sequence:"


def parameters(function):
    """As in a `def`, with a bare = for a default: "chain order * method=". Annotations are left out."""
    words = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        words.append(f"{stars}{one.name}{'' if one.default is one.empty else '='}")
        if one.kind is one.POSITIONAL_ONLY:
            words.append("/")
    return " ".join(words)


def accepts(today, released):
    """Whether every call that fitted the released parameters fits today's, and means the same."""

    def taken_apart(text):
        by_position = text.partition("*")[0].replace("=", "").split()
        required = {word for word in text.split() if word.isidentifier()}
        return by_position, set(text.replace("=", "").split()) - {"*"}, required

    (positions, names, required), (old_positions, old_names, old_required) = map(
        taken_apart, (today, released)
    )
    return (
        positions[: len(old_positions)] == old_positions and old_names <= names and required <= old_required
    )


def why_broken(name, released):
    """What has become of a released name, or None if it still serves."""
    module, _, path = name.partition(":")
    owner, _, member = path.partition(".")
    try:
        thing = pkgutil.resolve_name(f"{module}:{owner}")
    except (ImportError, AttributeError):
        return "is gone"
    if module in PACKAGES and owner not in sys.modules[module].__all__:
        return "has left __all__"
    if member and member not in _members(thing):
        return "is gone"
    today = _described(getattr(thing, member, None) if member else thing)
    if released.startswith("(") and today.startswith("("):
        fits = accepts(today[1:-1], released[1:-1])
    else:
        fits = today == released or (not released and not today.startswith("("))
    return None if fits else f"was {released or 'an attribute'}, and is {today or 'an attribute'}"


def broken(names):
    return {name: why for name, released in names.items() if (why := why_broken(name, released))}


def listed():
    """Every kept name of the code that is installed, as "module:Class.member", with what callers rely on."""
    found = {}
    for path in (*PACKAGES, *MODULES):
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", () if path in PACKAGES else _defined_in(module)):
            thing = getattr(module, name)
            found[f"{path}:{name}"] = _described(thing)
            for member in sorted(_members(thing)) if inspect.isclass(thing) else ():
                found[f"{path}:{name}.{member}"] = _described(getattr(thing, member, None))
    return found


def _described(thing):
    """The parameters of what is called, the pattern of a topic, and nothing for any other value."""
    if isinstance(thing, enum.Enum):
        return thing.value
    made_by_calling = inspect.isclass(thing) and not issubclass(thing, enum.Enum | Exception)
    is_function = callable(thing) and not inspect.isclass(thing)
    return f"({parameters(thing)})" if made_by_calling or is_function else ""


def _defined_in(module):
    for statement in ast.parse(inspect.getsource(module)).body:
        targets = getattr(statement, "targets", [getattr(statement, "target", None)])
        for name in (getattr(statement, "name", ""), *(getattr(target, "id", "") for target in targets)):
            if name[:1].isalpha() and not isinstance(getattr(module, name), TypeVar):
                yield name


def _members(kind):
    """A class's public methods, properties, fields and attributes, but for those that libraries give it."""
    names = {*getattr(kind, "model_fields", ()), *getattr(kind, "_fields", ())}
    if dataclasses.is_dataclass(kind):
        names.update(field.name for field in dataclasses.fields(kind))
    for base in kind.__mro__:
        if base.__module__.startswith("voraswap_"):
            names.update(vars(base))
            if inspect.isfunction(start := vars(base).get("__init__")):
                names.update(_assigned_to_self(start))
    protocols = {"__aenter__", "__aexit__"}
    return {name for name in names if name in protocols or not name.startswith(("_", "model_"))}


def _assigned_to_self(function):
    # A dataclass's __init__ has no source, and its fields are known already.
    if function.__code__.co_filename.endswith(".py"):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))):
            match node:
                case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                    yield node.attr
