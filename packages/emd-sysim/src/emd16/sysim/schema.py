"""Walk the scenario's schema and its values, by dotted key."""

from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel


def alternatives(annotation: Any) -> list[Any]:
    """The types that `annotation` allows, with unions and metadata taken apart."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for part in get_args(annotation) for kind in alternatives(part)]
    return [annotation]


def tables(annotation: Any) -> list[type[BaseModel]]:
    """The sections that `annotation` allows."""
    return [
        kind
        for kind in alternatives(annotation)
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    ]


def is_array(annotation: Any) -> bool:
    """Whether `annotation` allows nothing but an array."""
    kinds = [kind for kind in alternatives(annotation) if kind is not type(None)]
    return all(get_origin(kind) in (tuple, list) for kind in kinds)


def child(annotation: Any, part: str | int) -> Any:
    """The annotation of one key or item within `annotation`, or None if there is no such."""
    for kind in alternatives(annotation):
        if tables(kind) and part in kind.model_fields:
            return kind.model_fields[part].annotation
        if get_origin(kind) in (tuple, list) and isinstance(part, int):
            return get_args(kind)[0]
        if get_origin(kind) in (dict, Mapping):
            return get_args(kind)[1]
    return None


def keys(annotation: Any, prefix: str = "") -> Iterator[str]:
    """Every dotted key under `annotation`, outside arrays."""
    for table in tables(annotation):
        for name, field in table.model_fields.items():
            yield prefix + name
            yield from keys(field.annotation, f"{prefix}{name}.")


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted key and value of each single setting in a scenario, or in its dump."""
    if isinstance(value, BaseModel | Mapping):
        for name, item in dict(value).items():
            yield from leaves(item, f"{key}.{name}" if key else str(name))
    elif isinstance(value, list | tuple):
        yield from leaves(dict(enumerate(value)), key)
    else:
        yield key, value
