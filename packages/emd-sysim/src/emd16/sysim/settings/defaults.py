"""Settings that are left at, or put back to, their defaults."""

from collections.abc import Iterator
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
