"""Building blocks of the schema: sections, quantities, names, plug-ins and files."""

import difflib
import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
import pint
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetPydanticSchema,
    PlainSerializer,
    PlainValidator,
    model_validator,
)
from pydantic_core import core_schema

from emd16.sysim.settings import units

Q = units.Q

_MODULE_AND_CLASS = re.compile(r"\w+(\.\w+)*:\w+(\.(\w+|<locals>))*")


class Section(BaseModel):
    """A table of a scenario. A field's docstring is its entry in the scenario reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
    )

    @model_validator(mode="before")
    @classmethod
    def _as_meant(cls, data: Any) -> Any:
        """Leave out the unset keys, and put the other values as pydantic must see them."""
        if not isinstance(data, dict):
            return data
        given = {}
        for key, value in data.items():
            if (field := cls.model_fields.get(key)) is None:
                given[key] = value
            elif not is_unset(value):
                given[key] = _plain(value, booleans=_takes_booleans(field.annotation))
        return given

    def __getstate__(self) -> dict[Any, Any]:
        fields = {
            key: units.Picklable(value) if isinstance(value, pint.Quantity) else value
            for key, value in self.__dict__.items()
        }
        return super().__getstate__() | {"__dict__": fields}


def is_unset(value: Any) -> bool:
    """Whether `value` is the word that puts a key back to its default; TOML has no null."""
    return isinstance(value, str) and value.strip().lower() == "unset"


def _takes_booleans(annotation: Any) -> bool:
    if annotation is bool or annotation is Any or isinstance(annotation, bool):
        return True
    return any(_takes_booleans(part) for part in get_args(annotation))


def _plain(value: Any, *, booleans: bool) -> Any:
    """NumPy's numbers as Python's. pydantic would read `drops = true` as 1; as text, it fails."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        items = [_plain(item, booleans=booleans) for item in value]
        return value if all(a is b for a, b in zip(items, value, strict=True)) else items
    return str(value).lower() if isinstance(value, bool) and not booleans else value


def quantity(
    unit: str,
    *,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
) -> PlainValidator:
    """Accept text such as "1.5 km" or a pint quantity, and hold it as a quantity in `unit`.

    The bounds are in `unit` too. The validator's docstring says what it allows, for the manual.
    """
    bounds = {"above": gt, "at least": ge, "below": lt, "at most": le}
    allowed = " and ".join(
        f"{word} {units.text(Q(bound, unit))}"
        for word, bound in bounds.items()
        if bound is not None
    )

    def parse(value: Any) -> Any:
        number = units.magnitude(value, unit)
        if not (
            (gt is None or number > gt)
            and (ge is None or number >= ge)
            and (lt is None or number < lt)
            and (le is None or number <= le)
        ):
            given = value if isinstance(value, str) else units.text(Q(number, unit))
            raise ValueError(f"must be {allowed}, got {given}")
        return Q(number, unit)

    parse.__doc__ = allowed or f"a quantity in {unit}"
    return PlainValidator(parse)


# Use as `Annotated[Quantity, quantity("m", gt=0), AS_TEXT]`: the validator comes first.
Quantity = Any
AS_TEXT = PlainSerializer(units.text, when_used="json")

# Use as `Annotated[Literal["a", "b"], ANY_CASE]`.
ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

Duration = Annotated[Quantity, quantity("s", gt=0), AS_TEXT]


def suggestion(name: str, known: Iterable[str]) -> str:
    """The words " (did you mean ...?)" if one of `known` is near `name`, else nothing."""
    nearest = difflib.get_close_matches(name.lower(), list(known), n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


class ClassName(str):
    """The "module:Class" of a plug-in, as opposed to a built-in name."""


def plugin(names: Iterable[str]) -> GetPydanticSchema:
    """Accept one of the built-in `names`, "module:Class" or a class; nothing is imported.

    Use as `Annotated[Any, plugin(("a", "b"))]`. A value that is not one of `names` goes to
    `emd16.sysim.plugins.load`.
    """
    built_in = tuple(names)

    def parse(value: Any) -> Any:
        if inspect.isclass(value):
            return value
        hint = ""
        if isinstance(value, str):
            if value.strip().lower() in built_in:
                return value.strip().lower()
            if _MODULE_AND_CLASS.fullmatch(value.strip()):
                return ClassName(value.strip())
            hint = suggestion(value, built_in)
        allowed = "".join(f"{name!r}, " for name in built_in)
        raise ValueError(
            f"got {value!r}{hint}; allowed: {allowed}'module:Class' or, from Python, a class"
        )

    def name(value: Any) -> str:
        return str(value) if isinstance(value, str) else f"{value.__module__}:{value.__qualname__}"

    def schema(_type: Any, _handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            parse,
            serialization=core_schema.plain_serializer_function_ser_schema(name, when_used="json"),
        )

    schema.__doc__ = ", ".join(f'`"{each}"`' for each in (*built_in, "module:Class"))
    return GetPydanticSchema(schema)


class TextFromFile(str):
    """Text that remembers the folder of the scenario file in which it stood."""

    folder: Path


def _existing_file(value: Any) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError(f"must be the path of a file, got {value!r}")
    folder = value.folder if isinstance(value, TextFromFile) else Path.cwd()
    path = (folder / Path(value).expanduser()).resolve()
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


# Use as `File | None`. A relative path starts at the folder of the scenario file that gives it,
# and a run is resumed only if the file's content is unchanged.
File = Annotated[Path, PlainValidator(_existing_file), PlainSerializer(str, when_used="json")]


def name_or_file(names: tuple[str, ...]) -> PlainValidator:
    """Accept one of the built-in `names`, or a path, which is then held as a `File` is."""

    def parse(value: Any) -> str | Path:
        if isinstance(value, str) and value.strip().lower() in names:
            return value.strip().lower()
        try:
            return _existing_file(value)
        except ValueError as error:
            hint = suggestion(str(value), names)
            raise ValueError(f"{error}{hint}; allowed: {', '.join(names)}, or a file") from None

    parse.__doc__ = "".join(f'`"{name}"`, ' for name in names) + "or a file's path"
    return PlainValidator(parse)
