"""Fill the manual's `<!-- generated: NAME -->` lines from the code, at each build."""

import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType, NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pint
import tomli_w
from pydantic import BaseModel, GetPydanticSchema, PlainValidator
from pydantic.fields import FieldInfo

from emd16 import sysim
from emd16.sysim import schema
from emd16.sysim.settings import fading, traffic

PACKAGES = ("sysim", "channel", "phyabs", "traffic", "mac", "metrics")

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_TYPES = {int: "a whole number", float: "a number", bool: "`true`, `false`", str: "text"}
_TYPES[Path] = "a file's path"
# Keys whose validators are their own, so that their types say nothing.
_OWN_VALIDATORS = {
    "phy.evm": 'above 0 dB and at most 100 dB, or `"none"`',
    "traffic.mix": "a name, or an array of tables",
}
_ITEM_TABLES = {"traffic.mix": [traffic.TrafficShare]}


def presets() -> Iterator[str]:
    yield "| Preset | What it is |\n|---|---|"
    for name, description in sysim.presets().items():
        yield f"| `{name}` | {description} |"


def profiles() -> Iterator[str]:
    yield ", ".join(f"`{name}`" for name in fading.PROFILES) + "."


def keys() -> Iterator[str]:
    yield from _section("", sysim.Scenario(), "## The top level", sysim.Scenario.__doc__)


def api() -> Iterator[str]:
    for package in PACKAGES:
        yield from _module(importlib.import_module(f"emd16.{package}"), "##", set())


def _section(
    prefix: str, section: BaseModel | type[BaseModel], heading: str, about: str | None
) -> Iterator[str]:
    """A table's keys, then the tables within it. An array's item has a class and no instance."""
    kind = section if isinstance(section, type) else type(section)
    defaults = {} if section is kind else section.model_dump(mode="json")
    inner: list[Iterator[str]] = []
    yield f"\n{heading}\n\n{_line(about)}\n"
    yield "| Key | Default | Allowed | Meaning |\n|---|---|---|---|"
    for name, field in kind.model_fields.items():
        key, depth = prefix + name, "###" if prefix else "##"
        if isinstance(value := getattr(section, name, None), BaseModel):
            own = type(value).__doc__ if not prefix else field.description
            inner.append(_section(f"{key}.", value, f"{depth} `[{key}]`", own))
            continue
        if not field.description:
            raise ValueError(f"the scenario key {key} has no docstring")
        default = "required" if field.is_required() else _toml(defaults.get(name, field.default))
        allowed = _OWN_VALIDATORS.get(key) or _allowed(field.annotation, field.metadata)
        allowed = re.sub(r"at least (.+?) and at most", r"\1 to", allowed)
        yield f"| `{name}` | {default} | {allowed} | {_line(field.description)} |"
        for item in _ITEM_TABLES.get(key) or _tables_within(field.annotation):
            # The other keys' tables repeat these.
            if key in ("channel.mix", "channel.mix.profile", "phy.estimators", "traffic.mix"):
                inner.append(_section(f"{key}.", item, f"### A table in `{key}`", item.__doc__))
    for lines in inner:
        yield from lines


def _tables_within(annotation: Any) -> list[type[BaseModel]]:
    return schema.tables(annotation) or schema.tables(schema.child(annotation, 0))


def _allowed(annotation: Any, metadata: list[Any]) -> str:
    """What a type and its constraints let through, in words."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _allowed(arguments[0], [*arguments[1:], *metadata])
    if origin in (Union, UnionType):
        return ", or ".join(_allowed(each, metadata) for each in arguments if each is not NoneType)
    if origin is Literal:
        return ", ".join(map(_toml, arguments))
    rules = [rule for m in metadata for rule in (m.metadata if isinstance(m, FieldInfo) else [m])]
    if origin is tuple:
        most = "".join(f" of up to {r.max_length}" for r in rules if hasattr(r, "max_length"))
        size = most if arguments[-1] is Ellipsis else f" of {len(arguments)}"
        return f"an array{size}, each {_allowed(arguments[0], [])}"
    if schema.tables(annotation):
        return "a table"
    for rule in rules:
        if isinstance(rule, PlainValidator) and rule.func.__doc__:
            return rule.func.__doc__
        if isinstance(rule, GetPydanticSchema):
            return str(rule.get_pydantic_core_schema.__doc__)
    bounds = " and ".join(
        f"{word} {getattr(rule, name):,}"
        for name, word in _BOUNDS.items()
        for rule in rules
        if hasattr(rule, name)
    )
    kind = _TYPES.get(annotation, "see its meaning")
    return f"{kind}, {bounds}" if bounds else kind


def _toml(value: Any) -> str:
    return "unset" if value is None else f"`{_inline(value)}`"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{key} = {_inline(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    value = f"{value:g~}" if isinstance(value, pint.Quantity) else value
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def _line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", r"\|")


def _module(module: ModuleType, depth: str, shown: set[int]) -> Iterator[str]:
    """Each name of `__all__` once, then the modules that it lists."""
    members = {name: getattr(module, name) for name in module.__all__}
    yield f"\n{depth} {module.__name__}\n\n```{{eval-rst}}\n.. automodule:: {module.__name__}\n"
    for name, member in sorted(members.items(), key=lambda item: item[0].lower()):
        if inspect.ismodule(member) or id(member) in shown:
            continue
        shown.add(id(member))
        if inspect.isclass(member):
            yield f".. autoclass:: {name}"
            yield "" if issubclass(member, BaseModel) else "   :members:\n"
        elif callable(member):
            yield f".. autofunction:: {name}\n"
        else:
            yield f".. data:: {name}\n"
    yield "```"
    for member in filter(inspect.ismodule, members.values()):
        yield from _module(member, f"{depth}#", shown)


def fill(text: str) -> str:
    """`text`, with what each of its marks stands for."""
    parts = {"presets": presets, "profiles": profiles, "keys": keys, "api": api}
    return re.sub(r"<!-- generated: (\w+) -->", lambda mark: "\n".join(parts[mark[1]]()), text)


def setup(app: Any) -> dict[str, Any]:
    def on_read(_app: Any, _page: str, source: list[str]) -> None:
        source[0] = fill(source[0])

    def on_signature(*arguments: Any) -> tuple[str | None, str | None]:
        """pint's repr is not Python, so Sphinx would cut such a default in two at its comma."""
        *_, signature, returns = arguments
        return signature and re.sub(r"<Quantity(\(.*?\))>", r"Q\1", signature), returns

    app.connect("source-read", on_read)
    app.connect("autodoc-process-signature", on_signature)
    return {"parallel_read_safe": True}
