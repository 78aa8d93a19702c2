"""Turn what goes wrong in a command into one message and an exit code."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import typer

from emd16 import sysim

BAD_INPUT = 2
FAILED = 1
INTERRUPTED = 130

_RESUME = "The finished drops are kept: the same command with --resume goes on."


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with errors and warnings as plain messages on the standard error."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        advice = f"\n{_RESUME}" if "resume" in arguments else ""
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                command(**arguments)
            except ValueError as error:
                _leave(f"Error: {error}", BAD_INPUT)
            except KeyboardInterrupt:
                _leave(f"Interrupted.{advice}", INTERRUPTED)
            except (typer.Exit, BrokenPipeError):
                raise
            except (OSError, MemoryError) as error:
                _leave(f"Error: {str(error) or 'out of memory'}{advice}", FAILED)
            except RuntimeError as error:
                if not isinstance(error, sysim.RunError):
                    raise
                _leave(f"Error: {error}{advice}", FAILED)

    return wrapped


def _show_warning(message: Warning | str, *_place: Any, **_more: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)


def _leave(message: str, code: int) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(code)
