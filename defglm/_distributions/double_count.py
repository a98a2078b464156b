"""Efron's double Poisson, binomial and negative binomial distributions, normalised."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import reject
from .count_batch import LARGEST, CountBatch
from .counts import CountDistribution
from .frozen import Batch
from .mixture import Mixture

_WHOLE = "trials must be a whole number from 0 to 1e15"
LEAST_GAMMA = 1e-14  # untilted; the support then passes the largest count


class DoubleCount(CountDistribution):
    """A frozen distribution of counts, or an array of them, as in `scipy.stats`.

    `double_poisson`, `double_binomial` and the ``predict_distribution`` of a model of
    counts return one. If the model allows for its own uncertainty, each distribution is
    a mixture over gamma.

    Parameters
    ----------
    trials : array_like
        The binomial number of trials; infinite for counts with no upper limit.
    mu : array_like
        Efron's location, from 0 to `trials` and at most 1e15.
    gamma : array_like
        Positive. The variance is close to that of the plain family divided by gamma.
    true_mean : bool, default False
        Whether to tilt the distribution until its mean is exactly `mu`.
    shape : float, optional
        Makes the plain family the negative binomial, whose variance is
        ``mu + mu**2 / shape``. It needs infinite `trials`.

    Examples
    --------
    >>> import numpy as np
    >>> from defglm import DoubleCount
    >>> counts = DoubleCount(np.inf, mu=[2, 20], gamma=1, shape=4)
    >>> counts.var().round(6)
    array([  3., 120.])
    >>> counts.interval(0.9)
    (array([0., 6.]), array([ 5., 41.]))
    """

    def __init__(
        self,
        trials: ArrayLike,
        mu: ArrayLike,
        gamma: ArrayLike,
        true_mean: bool = False,
        *,
        shape: float | None = None,
    ) -> None:
        n, mu, gamma = np.broadcast_arrays(
            *(np.asarray(a, dtype=float) for a in (trials, mu, gamma))
        )
        endless = n == np.inf
        whole = (n >= 0) & (n <= LARGEST) & (n == np.floor(n))
        reject(~(whole | endless), n, "n", _WHOLE)
        reject(~((mu >= 0) & (mu <= LARGEST)), mu, "mu", "it must be from 0 to 1e15")
        reject(mu > n, mu, "mu", "it is the mean count, so it cannot exceed n")
        positive = (gamma > 0) & (gamma < np.inf)
        reject(~positive, gamma, "gamma", "it must be positive and finite")
        if not true_mean:
            remedy = "below 1e-14 the support passes the limit of 1e15 counts"
            reject(endless & (gamma < LEAST_GAMMA), gamma, "gamma", remedy)
        if shape is not None:
            if not (np.ndim(shape) == 0 and 0 < shape < np.inf):
                raise ValueError(f"shape must be one positive number; got {shape!r}.")
            reject(~endless, n, "n", "with a shape, the trials must be infinite")
        self._shape = mu.shape
        self._batch = CountBatch(n.ravel(), mu.ravel(), gamma.ravel(), true_mean, shape)

    @classmethod
    def _of(cls, batch: Batch, shape: tuple[int, ...]) -> Self:
        self = cls.__new__(cls)
        self._batch, self._shape = batch, shape
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_laws" in state:  # version 0.1 kept columns of trials, mu, gamma and tilt
            n, mu, gamma, tilt = state["_laws"].reshape(-1, 4).T
            batch = CountBatch(n, mu, gamma, bool(tilt.any()), None)
            state = {"_batch": batch, "_shape": state["_laws"].shape[:-1]}
        super().__setstate__(state)

    def _middle(self) -> tuple[Any, Any]:
        """The mixture's components, and the place of each row's central one."""
        batch, places = self._batch, np.arange(len(self._batch.largest))
        while isinstance(batch, Mixture):
            places, batch = batch.middle[places], batch.parts
        return batch, places

    def __repr__(self) -> str:
        name = "Poisson" if np.isinf(self._batch.largest).all() else "binomial"
        name = name if self._middle()[0].shape is None else "negative binomial"
        return f"<double {name} distribution of shape {self._shape}>"

    def log_constant(self) -> Any:
        """log C, where C is the constant that normalises Efron's density.

        For a mixture it is that of the central part.
        """
        batch, middle = self._middle()
        return self._shaped(batch.log_constant()[middle])


def double_poisson(mu: ArrayLike, gamma: ArrayLike) -> DoubleCount:
    """Efron's double Poisson distribution, normalised.

    Parameters
    ----------
    mu : array_like
        Efron's location, from 0 to 1e15. It is close to the mean unless ``mu * gamma``
        is small.
    gamma : array_like
        Positive. The variance is close to ``mu / gamma``, so below 1 is overdispersed.

    Returns
    -------
    DoubleCount
        Frozen and broadcast as in `scipy.stats`.

    Examples
    --------
    >>> from defglm import double_poisson
    >>> counts = double_poisson(mu=40, gamma=0.5)
    >>> print(f"{counts.mean():.1f} {counts.var():.1f}")
    40.0 80.0
    """
    return DoubleCount(np.inf, mu, gamma)


def double_binomial(n: ArrayLike, mu: ArrayLike, gamma: ArrayLike) -> DoubleCount:
    """Efron's double binomial distribution, normalised.

    Parameters
    ----------
    n : array_like
        The number of trials.
    mu : array_like
        Efron's location on the count scale, from 0 to `n`.
    gamma : array_like
        Positive. The variance is close to ``mu * (1 - mu / n) / gamma``.

    Returns
    -------
    DoubleCount
        Frozen and broadcast as in `scipy.stats`.

    Examples
    --------
    >>> from defglm import double_binomial
    >>> print(double_binomial(n=4, mu=2, gamma=1).pmf([0, 1, 2]) * 16)
    [1. 4. 6.]
    """
    n = np.asarray(n, dtype=float)
    reject(np.isinf(n), n, "n", _WHOLE)
    return DoubleCount(n, mu, gamma)
