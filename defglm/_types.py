"""Types that every layer uses."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Value = TypeVar("Value")


class lazy(Generic[Value]):
    """`functools.cached_property` without its lock, which in Python 3.11 would make
    fits in different threads wait for each other."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Value:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


class Deferred(Generic[Value]):
    """A value that is computed when it is first called for. It then lets go of whatever
    the computation held, such as the training data."""

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute = compute

    @classmethod
    def of(cls, value: Value) -> Self:
        return cls(lambda: value)

    def __call__(self) -> Value:
        value = self._compute()
        self._compute = lambda: value
        return value
