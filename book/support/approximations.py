"""Brute-force values, fitted models and maps for the chapters on approximations.

No formula under test is stored here: the chapters derive those.
"""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special
from scipy.interpolate import BSpline

from defglm import DEFRegressor, dropout_loss
from defglm.studies import simulate, simulation_study

Array = NDArray[np.float64]

_BERLIN = Path(__file__).resolve().parents[1] / "results" / "berlin_fits.json"
_CUBIC = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
_LEVELS = {0.001: "0.1%", 0.01: "1%", 0.05: "5%", 0.2: "20%", 1.0: "100%"}


def order(size: ArrayLike, error: ArrayLike) -> float:
    """The slope of |error| against size, on log-log axes."""
    return float(np.polyfit(np.log(size), np.log(np.abs(error)), 1)[0])


# Sums over the counts. Infinitely many trials mean Poisson.


def half_deviance(y: ArrayLike, mu: ArrayLike, trials: float = np.inf) -> Array:
    """d(y, mu), with its limits at the ends of the range."""
    y, mu = np.asarray(y), np.asarray(mu)
    failures = special.kl_div(trials - y, trials - mu) if trials < np.inf else 0
    return special.kl_div(y, mu) + failures


def efron_terms(mu: float, gamma: float, trials: float = np.inf) -> tuple[Array, Array]:
    """The counts that hold the mass, and the log of Efron's density / C at each."""
    reach = 10 * np.sqrt(mu / gamma) + 40 / gamma + 20
    y = np.arange(max(int(mu - reach), 0), min(int(mu + reach), trials) + 1.0)

    def saturated(k: Any) -> Any:
        return special.xlogy(k, k) - k - special.gammaln(k + 1)

    log_h = saturated(y)
    if trials < np.inf:
        log_h += saturated(trials - y) - saturated(trials)
    return y, np.log(gamma) / 2 + log_h - gamma * half_deviance(y, mu, trials)


class Summed(NamedTuple):
    """Properties of Efron's distribution, or arrays of them."""

    C: Array
    mean: Array
    var: Array
    half_deviance: Array  # E d(Y, E Y)


def summed(mu: ArrayLike, gamma: ArrayLike, trials: float = np.inf) -> Summed:
    """Add up Efron's density term by term, without the library."""

    def one(mu: float, gamma: float) -> tuple[float, ...]:
        y, log_f = efron_terms(mu, gamma, trials)
        f = np.exp(log_f)
        p = f / f.sum()
        mean = p @ y
        spread = p @ (y - mean) ** 2, p @ half_deviance(y, mean, trials)
        return 1 / f.sum(), mean, *spread

    return Summed(*np.vectorize(one)(mu, gamma))


def tilted(mu: float, gamma: float, trials: float = np.inf) -> tuple[Array, Array]:
    """Counts and their probabilities, tilted by root finding to have the mean mu."""
    y, log_f = efron_terms(mu, gamma, trials)

    def probabilities(tilt: float) -> Array:
        return special.softmax(log_f + tilt * y)

    tilt = optimize.brentq(lambda t: probabilities(t) @ y - mu, -30, 30, xtol=1e-14)
    return y, probabilities(tilt)


# Averages over the noise. The last axis of `u` holds one row's products.


def noisy_average(f: Any, u: ArrayLike, noise: str, variance: ArrayLike) -> Array:
    """E f(S): a sum over all the masks, or the trapezoid rule for a normal S."""
    u, variance = np.asarray(u, float), np.asarray(variance, float)[..., None]
    if noise == "bernoulli":
        kept = np.array(list(itertools.product([0, 1], repeat=u.shape[-1])))
        dropped = (1 - kept).sum(axis=1)
        chance = variance**dropped / (1 + variance) ** u.shape[-1]
        return np.sum(chance * f((1 + variance) * (u @ kept.T)), axis=-1)
    nodes = np.linspace(-16, 16, 641)
    spread = np.sqrt(variance * np.sum(u**2, axis=-1, keepdims=True))
    S = u.sum(axis=-1, keepdims=True) + spread * nodes
    return f(S) @ special.softmax(-(nodes**2) / 2)


def _rate(noise: str, variance: float) -> float:
    return variance / (1 + variance) if noise == "bernoulli" else variance**0.5


def library_penalty(family: str, u: Array, noise: str, variance: float) -> float:
    """E b(S) - b(theta) from the compiled loss; binomial data have one trial."""
    row = [1], np.ones((1, len(u))), u, [[1.0]], [0.0]
    trials = 1 if family == "binomial" else None
    noisy, plain = (
        dropout_loss(*row, family=family, noise=noise, dropout=(r, 0), trials=trials)[0]
        for r in (_rate(noise, variance), 0)
    )
    return noisy - plain


def library_G(u: Array, noise: str, variance: float) -> float:
    """G from the compiled loss, which is G - sum(u) / 2 for a row with D = 1."""
    row = [np.sqrt(2)], [[1.0]], [0.0], np.ones((1, len(u))), u
    loss = dropout_loss(*row, noise=noise, dropout=(0, _rate(noise, variance)))[0]
    return float(loss + np.sum(u) / 2)


# The models of the later chapters.


class Predictor(NamedTuple):
    """The non-zero products of each row, and the variance of the noise on them."""

    u: Array
    variance: float


class Fit(NamedTuple):
    """One fitted model, on a grid of its feature."""

    source: str
    family: str
    noise: str
    mean: Predictor
    dispersion: Predictor


def spline_basis(x: Array, knots: int, period: float | None = None) -> Array:
    """Cubic B-splines, cyclic or natural on [0, 1], built without the library."""
    if period is not None:
        distance = x[:, None] / period * knots - np.arange(knots)
        return np.nan_to_num(_CUBIC((distance + knots / 2) % knots - knots / 2))
    B = np.nan_to_num(_CUBIC(x[:, None] * (knots - 1) - np.arange(-1, knots + 1)))
    # A natural spline's outer coefficients continue their two neighbours in a line.
    B[:, [1, 2]] += B[:, [0]] * [2, -1]
    B[:, [-2, -3]] += B[:, [-1]] * [2, -1]
    return B[:, 1:-1]


def _predictors(
    bases: Sequence[Array], beta: Array, alpha: Array, noise: str, rates: ArrayLike
) -> tuple[Predictor, Predictor]:
    def active(basis: Array, coef: Array) -> Array:
        columns = np.argsort(-np.abs(basis), axis=1)[:, :4]
        return np.take_along_axis(basis * coef, columns, axis=1)

    rates = np.asarray(rates)
    in_mean, in_dispersion = rates / (1 - rates) if noise == "bernoulli" else rates**2
    with_intercept = np.insert(active(bases[0], beta[1:]), 0, beta[0], axis=1)
    return (
        Predictor(with_intercept, in_mean),
        Predictor(active(bases[1], alpha), in_dispersion),
    )


def simulation_fits(families: Any, scenarios: Any, noises: Any) -> list[Fit]:
    """The study's tuned models at n = 250, each fitted to the data that tuned it."""
    study = simulation_study(
        families, scenarios, 250, noises, replicates=1, progress=False
    )
    grid = np.linspace(0, 1, 201)
    bases, fits = [spline_basis(grid, knots) for knots in (30, 20)], []
    for row in study.tuning.itertuples():
        data = simulate(row.family, row.scenario, row.n, row.seed)
        rates = row.mean, row.dispersion
        model = DEFRegressor(
            row.family,
            mean="s(x, knots=30, bounds=(0, 1))",
            dispersion="0 + s(x, knots=20, bounds=(0, 1))",
            noise=row.method,
            dropout=rates,
            smoothing=(0, 0),
            likelihood="approximate",
            perturb_intercept=True,
            trials=70 if row.family == "binomial" else None,
            scale=0.64 if row.family == "gaussian" else 1.0,
        ).fit(data, data["y"])
        beta, alpha = model.mean_coef_.to_numpy(), model.dispersion_coef_.to_numpy()
        mean, dispersion = _predictors(bases, beta, alpha, row.method, rates)

        theta = mean.u.sum(axis=1)
        mu = {"poisson": np.exp(theta), "binomial": 70 * special.expit(theta)}
        gamma, rows = np.exp(dispersion.u.sum(axis=1)), data.reindex(range(len(grid)))
        rows["x"] = grid
        assert np.allclose(mu.get(row.family, theta), model.predict(rows))
        assert np.allclose(gamma, model.predict_dispersion(rows))
        fits.append(Fit("simulation", row.family, row.method, mean, dispersion))
    return fits


def berlin_fits() -> list[Fit]:
    """The stored fits of the Berlin chapter, at each hour of the day."""
    bases, fits = [spline_basis(np.arange(24.0), k, period=24) for k in (14, 9)], []
    for record in json.loads(_BERLIN.read_text(encoding="utf-8")):
        beta, alpha = np.array(record["mean_coef"]), np.array(record["dispersion_coef"])
        both = _predictors(bases, beta, alpha, record["noise"], record["dropout"])
        for predictor, name in zip(both, ("mu", "gamma")):
            assert np.allclose(np.exp(predictor.u.sum(axis=1)), record[name], rtol=1e-3)
        fits.append(Fit("Berlin", "poisson", record["noise"], *both))
    return fits


# Maps of a relative error, in the same shades in every chapter.


def shade(ax: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike) -> Any:
    """Fill the axes with the size of a relative error."""
    size = np.log10(np.clip(np.abs(error), 1e-9, 1e9))
    colours = colormaps["YlOrBr"](np.linspace(0.02, 0.72, len(_LEVELS) + 1))
    levels = np.log10(list(_LEVELS))
    return ax.contourf(x, y, size, levels=levels, colors=colours, extend="both")


def add_scale(fig: Figure, shading: Any, label: str) -> None:
    """Add the colour bar of `shade` beside all the figure's axes."""
    bar = fig.colorbar(shading, ax=fig.axes, label=label, aspect=25, pad=0.02)
    bar.set_ticks(shading.levels.tolist(), labels=list(_LEVELS.values()))
