"""Building blocks of the schema: sections, quantities and names."""

import re
from typing import Annotated, Any

import pint
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator

Q = pint.get_application_registry().Quantity

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


class Section(BaseModel):
    """A table of a scenario. A field's docstring is its entry in the scenario reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
    )


def quantity(
    unit: str, *, gt: float | None = None, ge: float | None = None, le: float | None = None
) -> PlainValidator:
    """Accept text such as "1.5 km" or a pint quantity, and hold it as a quantity in `unit`."""

    def parse(value: Any) -> Any:
        if isinstance(value, str) and (match := _NUMBER_AND_UNIT.fullmatch(value)):
            value = Q(float(match[1]), match[2])
        number = float(Q(value).m_as(unit))
        if not (
            (gt is None or number > gt)
            and (ge is None or number >= ge)
            and (le is None or number <= le)
        ):
            raise ValueError(f"{value} is out of range")
        return Q(number, unit)

    return PlainValidator(parse)


# Use as `Annotated[Quantity, quantity("m", gt=0), AS_TEXT]`: the validator comes first.
Quantity = Any
AS_TEXT = PlainSerializer(lambda value: f"{value.magnitude!r} {value.units:~C}", when_used="json")

# Use as `Annotated[Literal["a", "b"], ANY_CASE]`.
ANY_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)

Duration = Annotated[Quantity, quantity("s", gt=0), AS_TEXT]
