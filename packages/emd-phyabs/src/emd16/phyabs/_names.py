"""Matching a name that a user typed against those that exist."""

import difflib
from collections.abc import Collection


def choose(name: str, known: Collection[str], what: str) -> str:
    """The member of `known` that `name` spells in any case; otherwise suggest the nearest."""
    typed = str(name).strip().lower().replace("_", "-")
    if typed in known:
        return typed
    raise ValueError(f"unknown {what} {name!r}{suggestion(typed, known)} Known: {', '.join(known)}")


def suggestion(typed: str, known: Collection[str]) -> str:
    """The end of a sentence that refuses `typed`, with the nearest known name if one is near."""
    nearest = difflib.get_close_matches(typed, list(known), n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else "."
