"""How one scenario differs from another, by dotted key."""

import functools
import json
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

from pydantic import BaseModel

from emd16.sysim.settings.scenario import Scenario


def settings(scenario: Scenario) -> dict[str, str]:
    """Every setting as `--set` takes it. An array is one setting."""
    return dict(_texts(scenario, scenario.model_dump(mode="json"), ""))


def changed_keys(scenario: Scenario, base: Scenario) -> list[str]:
    """The keys whose values differ."""
    before = settings(base)
    return [key for key, text in settings(scenario).items() if text != before[key]]


def changes(scenario: Scenario) -> dict[str, Any]:
    """The overrides that turn the baseline into this scenario."""
    keys = (key for key, text in settings(scenario).items() if text != _baseline()[key])
    return {key: attrgetter(key)(scenario) for key in keys}


@functools.cache
def _baseline() -> dict[str, str]:
    return settings(Scenario())


def _texts(section: BaseModel, dump: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, held in section:
        if isinstance(held, BaseModel):
            yield from _texts(held, dump[name], f"{prefix}{name}.")
        else:
            yield prefix + name, as_text(dump[name])


def as_text(dumped: Any) -> str:
    """One value of a scenario's dump, as `--set` takes it."""
    if dumped is None:
        return "unset"
    return dumped if isinstance(dumped, str) else _inline(dumped)


def _inline(value: Any) -> str:
    """As TOML on one line."""
    if isinstance(value, dict):
        pairs = (f"{key} = {_inline(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)
