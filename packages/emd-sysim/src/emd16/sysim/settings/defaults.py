"""Settings that are left at their defaults, and the keys that an error is about."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pydantic import BaseModel, BeforeValidator


def unset_by(word: str) -> BeforeValidator:
    """Read `word` as None, which TOML cannot write, so that a scenario can undo its parent's."""
    return BeforeValidator(
        lambda value: None if isinstance(value, str) and value.strip().lower() == word else value
    )


def changed(section: BaseModel, *keys: str) -> list[str]:
    """Those of `keys` whose value in `section` is not the default."""
    given = [key for key in keys if key in section.model_fields_set]
    return [key for key in given if getattr(section, key) != getattr(type(section)(), key)]


@contextmanager
def about(keys: str) -> Iterator[None]:
    """Put the scenario's `keys` before the message of a ValueError from another package."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{keys}: {error}") from error


def with_keys(error: ValueError, keys: Mapping[str, str]) -> str:
    """Another package's message, with the scenario's key in place of each argument's name."""
    message = str(error)
    for argument, key in keys.items():
        message = message.replace(argument, key)
    return message
