"""Show how far a run is: a bar on a terminal, else a line for each tenth."""

import contextlib
import time
from collections.abc import Iterator
from datetime import timedelta

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_BARS = 0.2
_SECONDS_BETWEEN_LINES = 2.0


class Progress:
    """Counts frames. It draws without a thread of its own, so that workers can be forked."""

    def __init__(self, *, visible: bool | None) -> None:
        self._console = Console(stderr=True, force_jupyter=False)
        notebook, terminal = Console().is_jupyter, self._console.is_interactive
        self._visible = (notebook or terminal) if visible is None else visible
        self._live = self._visible and terminal and not notebook  # there, a bar needs ipywidgets

    @contextlib.contextmanager
    def counting(self, frames: int, label: str) -> Iterator[None]:
        """Show one batch of `frames`."""
        console = self._console
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(compact=True),
            progress.TextColumn("left"),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._label = label
        self._bar.add_task(f"{label} (a first run compiles before it starts)", total=frames)
        self._drawn_at, self._tenths, self._pending = time.monotonic(), 0, 0
        if self._visible and not self._live:
            console.out(f"Simulating {label}", highlight=False)
        with self._bar if self._live else contextlib.nullcontext():
            yield

    def say(self, text: str) -> None:
        """Show a line between batches."""
        if self._visible:
            self._console.out(text, highlight=False)

    def advance(self, frames: int) -> None:
        """Count `frames` more."""
        self._pending += frames
        pause = _SECONDS_BETWEEN_BARS if self._live else _SECONDS_BETWEEN_LINES
        if not self._visible or time.monotonic() - self._drawn_at < pause:
            return
        task = self._bar.tasks[0]
        self._bar.update(task.id, advance=self._pending, description=self._label)
        self._drawn_at, self._pending = time.monotonic(), 0
        if self._live:
            self._bar.refresh()
        elif task.percentage // 10 > self._tenths and task.time_remaining is not None:
            self._tenths = int(task.percentage // 10)
            left = timedelta(seconds=task.time_remaining)
            self._console.out(f"{task.percentage:3.0f} %, {left} left", highlight=False)
