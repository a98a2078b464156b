"""Compiled kernels on disk: their key, the notice of compiling, and tidying up."""

import gc
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event

from .._progress import say

_HERE = Path(__file__).parent
_FOLDERS: dict[str, str] = {}  # each cache folder in use, and its kernels' key


@cache
def _key(folder: Path) -> str:
    """numba's cache misses a change to a callee in another file, so key it on all."""
    sources = sorted({*folder.glob("*.py"), _HERE / "jit.py"})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def cached(function: Callable[..., Any], compiler: Callable[[bool], Any]) -> Any:
    """Compile with the decorator `compiler(cache)`, on disk if that is possible."""
    key = _key(Path(function.__code__.co_filename).parent)
    function.__qualname__ = f"{function.__name__}_{key}"
    try:
        compiled = compiler(True)(function)
    except RuntimeError:  # no folder is writable: compile in every process
        return compiler(False)(function)
    if stats := getattr(compiled, "stats", None):
        if stats.cache_path not in _FOLDERS:
            _remove_truncated(Path(stats.cache_path))
        _FOLDERS[stats.cache_path] = key
    return compiled


def _remove_truncated(folder: Path) -> None:
    """A crash or a full disk can cut a cache file short, and numba then raises."""
    for path in folder.glob("*.nb[ic]"):
        with suppress(OSError):  # another process may be tidying too
            if not path.read_bytes().endswith(pickle.STOP):
                path.unlink()


@cache
def _first_compilation() -> None:
    say("compiling its kernels, which takes some seconds, once for each kind of model.")
    for folder, key in _FOLDERS.items():
        for path in Path(folder).glob("*.nb[ic]"):
            if key not in path.name:
                with suppress(OSError):  # another process may be tidying too
                    path.unlink()


class _Notice(event.Listener):
    def on_start(self, happening: Any) -> None:
        if str(happening.data["module"]).startswith(__package__):
            _first_compilation()

    def on_end(self, happening: Any) -> None:
        """Only the start matters."""


class _CollectorPause(event.Listener):
    """The compiler makes millions of objects, and searching them for garbage takes an
    eighth of its time. numba's lock lets only one thread compile."""

    _paused_by: Any = None

    def on_start(self, happening: Any) -> None:
        module = str(happening.data["dispatcher"].py_func.__module__)
        if module.startswith(__package__) and gc.isenabled():
            self._paused_by = happening.data
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data is self._paused_by:
            self._paused_by = None
            gc.enable()


event.register("numba:run_pass", _Notice())
event.register("numba:compile", _CollectorPause())
