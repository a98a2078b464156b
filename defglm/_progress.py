"""Signs of life from a long fit, on the standard error stream."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any

from tqdm import tqdm

_REFRESH = 1.0  # seconds; a log file keeps every redrawing
_PATIENCE, _PATIENCE_WITH_MANY = 3.0, 2.0  # seconds of silence for a fit, and a search


def wanted(progress: bool | None) -> bool:
    """An explicit choice, or else what the variable DEFGLM_PROGRESS says."""
    if progress is None:
        return os.environ.get("DEFGLM_PROGRESS") != "0"
    return bool(progress)


def counter(progress: bool | None, items: Any = None, **options: Any) -> Any:
    """A bar for a known number of tasks."""
    delay = 0 if progress else _PATIENCE_WITH_MANY
    return tqdm(items, disable=not wanted(progress), delay=delay, **options)


class _Meter:
    """A line that names the stage. Most fits end before it is made."""

    def __init__(self, progress: bool | None) -> None:
        self.shown, self.stage = wanted(progress), "reading the data"
        self.due = monotonic() + (0.0 if progress else _PATIENCE)
        self.line: Any = None

    def tick(self) -> None:
        if self.shown and monotonic() >= self.due:
            if self.line is None:
                layout = "defglm: {desc} [{elapsed}]"
                self.line = tqdm(
                    desc=self.stage,
                    bar_format=layout,
                    leave=False,
                    miniters=1,
                    mininterval=_REFRESH,
                )
            self.line.set_description_str(self.stage, refresh=False)
            self.line.update()


_METER: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextmanager
def reporting(progress: bool | None) -> Iterator[None]:
    meter = _Meter(progress)
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)
        if meter.line is not None:
            meter.line.close()


def tick(stage: str | None = None) -> None:
    """Note that work goes on, perhaps at a new stage."""
    if meter := _METER.get():
        meter.stage = stage or meter.stage
        meter.tick()


def say(message: str) -> None:
    meter = _METER.get()
    if meter.shown if meter else wanted(None):
        tqdm.write(f"defglm: {message}", file=sys.stderr)
