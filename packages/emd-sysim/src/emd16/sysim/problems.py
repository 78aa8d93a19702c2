"""Put what is wrong with a scenario into a user's words."""

import difflib
import re
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from emd16.sysim import schema
from emd16.sysim.settings.fields import suggestion

_WRONG_TYPE = {
    "int": "a whole number",
    "float": "a plain number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "tuple": "an array",
    "list": "an array",
    "model": "a table",
    "dict": "a table",
}


def describe(error: ValidationError, root: type[BaseModel]) -> list[str]:
    """One line for each key at fault, which starts with that key."""
    found: dict[str, list[ErrorDetails]] = {}
    for details in error.errors():
        found.setdefault(_locate(details, root)[0], []).append(details)
    lines = []
    for key, failures in found.items():
        # When an item is at fault, its array is not too short, and a union's other kinds are moot.
        if key and any(other.startswith(f"{key}.") for other in found):
            continue
        reasons = "; or ".join(dict.fromkeys(_reason(details, root) for details in failures))
        named = not key or reasons.startswith((f"{key}.", f"{key}:", f"{key} "))
        lines.append(reasons if named else f"{key}: {reasons}")
    return lines


def listed(faults: list[str]) -> str:
    """One fault as it is, or several under their count."""
    return faults[0] if len(faults) == 1 else "\n  ".join([f"{len(faults)} errors:", *faults])


def _locate(details: ErrorDetails, root: type[BaseModel]) -> tuple[str, Any]:
    """The dotted key, without pydantic's labels for a union's members, and the table it is in."""
    parts: list[str] = []
    table: Any = None
    annotation: Any = root
    for position, part in enumerate(details["loc"], start=1):
        inner = Any if annotation is Any else schema.child(annotation, part)
        unknown = details["type"] == "extra_forbidden" and position == len(details["loc"])
        if unknown or (inner is not None and "[" not in str(part)):
            parts.append(str(part))
            table, annotation = annotation, inner
    return ".".join(parts), table


def _reason(details: ErrorDetails, root: type[BaseModel]) -> str:
    kind, given = details["type"], details["input"]
    if kind == "extra_forbidden":
        return _unknown_key(details, root)
    if kind == "missing":
        return "is required"
    if kind in ("value_error", "assertion_error"):
        return str(details["ctx"]["error"])
    got = f"got {given!r}"[:100]
    if kind in ("literal_error", "enum"):
        expected = details["ctx"]["expected"]
        near = suggestion(str(given), re.findall(r"'([^']*)'", expected))
        return f"must be {expected}, {got}{near}"
    if kind.endswith(("_type", "_parsing", "_from_float", "finite_number")) and (
        wanted := _WRONG_TYPE.get(kind.split("_")[0])
    ):
        return f"must be {wanted}, {got}"
    message = re.sub(r"^(Input|Tuple|List|String) should", "must", details["msg"])
    return f"{message.replace(' after validation', '')}, {got}"


def _unknown_key(details: ErrorDetails, root: type[BaseModel]) -> str:
    key, table = _locate(details, root)
    prefix, dot, name = key.rpartition(".")
    beside = [field for section in schema.tables(table) for field in section.model_fields]
    name = name.lower()
    # An exact name in another table is a likelier intent than a similar one in this table.
    near = (
        [prefix + dot + name] * (name in beside)
        or [other for other in schema.keys(root) if other.rpartition(".")[2] == name]
        or [prefix + dot + other for other in difflib.get_close_matches(name, beside, n=1)]
    )
    hint = f" (did you mean {' or '.join(map(repr, near))}?)" if near else ""
    return f"unknown key{hint}" + (f"; allowed here: {', '.join(beside)}" if beside else "")
