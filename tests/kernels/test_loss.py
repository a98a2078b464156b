"""The expected dropout loss, against enumeration, quadrature and differences."""

import itertools

import mpmath
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import (
    differences,
    expected_loss,
    half_deviance,
    true_mean_log_pmf,
    tweedie_log_density,
)
from samples import (
    EVERY_FAMILY,
    NOISES,
    TRIALS,
    index_of,
    response,
    trials_of,
)
from scipy import sparse, special, stats

from defglm import dropout_loss
from defglm._input.model import Data, read_family
from defglm._kernels import jit
from defglm._likelihood.double import NormalisedLikelihood
from defglm._likelihood.problem import Problem
from defglm._optimize.dropout_objective import DropoutObjective
from defglm._optimize.objective import Penalty

pytestmark = pytest.mark.filterwarnings("error")

# The paper's search boxes. A probability of exactly 1 is never drawn.
RATES = {
    "bernoulli": ([0, 0.01, 0.3, 0.7, 0.99], [0, 0.3, 0.99]),
    "gaussian": ([0, 0.03, 0.5, 1.5, 3], [0, 2, 6]),
}


def case(family, width, n=6, size=1.0):
    """Rows with up to `width` non-zeros, and responses that reach both ends."""
    rng = np.random.default_rng(width)
    X, Z = rng.uniform(-1, 1, (n, width)), rng.uniform(-1, 1, (n, 3))
    X[1:] *= rng.random((n - 1, width)) < 0.7
    X[-1], Z[-2] = 0, 0
    beta = size * rng.normal(size=width) / np.sqrt(width)
    y = response(family, X @ beta)
    y[:2] = 1e-3 if family == "gamma" else 0, TRIALS
    return y, X, beta, Z, 0.3 * rng.normal(size=3)


def settings(family, noise, dropout):
    scale = 0.64 if family in ("gaussian", "gamma", "tweedie") else 1
    given = {"trials": trials_of(family), "scale": scale, **index_of(family)}
    return {"family": family, "noise": noise, "dropout": dropout, **given}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_value_over_the_whole_search_box(family, noise):
    data = case(family, 5)
    for dropout in itertools.product(*RATES[noise]):
        options = settings(family, noise, dropout)
        value = dropout_loss(*data, **options)[0]
        assert value == pytest.approx(expected_loss(*data, **options), rel=1e-10)


# The binomial kernel enumerates up to seven noisy features, and sums waves beyond.
@pytest.mark.parametrize("width", [1, 7, 8, 13])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_value_on_wide_rows_with_a_rate_for_each_column(family, noise, width):
    data = case(family, width)
    options = settings(family, noise, (np.linspace(0.9, 0.05, width), [0, 0.2, 0.6]))
    value = dropout_loss(*data, **options)[0]
    assert value == pytest.approx(expected_loss(*data, **options), rel=1e-10)


@pytest.mark.parametrize("width", [4, 10])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_softplus_value_at_large_predictors(family, noise, width):
    data = case(family, width, size=8.0)
    for rate in RATES[noise][0]:
        options = settings(family, noise, (rate, 0))
        value = dropout_loss(*data, **options)[0]
        assert value == pytest.approx(expected_loss(*data, **options), rel=1e-9)


@pytest.mark.parametrize("shape", [1e-3, 0.05, 1e4, 1e7])
@pytest.mark.parametrize("width", [4, 10])
@pytest.mark.parametrize("noise", NOISES)
def test_negative_binomial_value_at_extreme_shapes(noise, width, shape):
    data = case("negative_binomial", width)
    options = settings("negative_binomial", noise, (0.3, 0.2)) | {"shape": shape}
    value = dropout_loss(*data, **options)[0]
    expected = expected_loss(*data, **options)  # from terms as large as the shape
    assert value == pytest.approx(expected, rel=1e-10, abs=1e-13 * shape)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_value_is_the_average_over_draws_of_the_noise(family, noise):
    y, X, beta, Z, alpha = case(family, 20)
    options, rng = settings(family, noise, (0.3, 0.4)), np.random.default_rng(0)

    def noisy(M, coef, rate, draws=20_000):
        if noise == "gaussian":
            return (M * rng.normal(1, rate, (draws, *M.shape))) @ coef
        return (M * (rng.random((draws, *M.shape)) >= rate)) @ coef / (1 - rate)

    S, T = noisy(X, beta, 0.3), noisy(Z, alpha, 0.4)
    d = half_deviance(family, y, S, options["trials"], **index_of(family))
    losses = np.sum(np.exp(T) * d / options["scale"] - T / 2, axis=1)

    def errors(dropout):
        value = dropout_loss(y, X, beta, Z, alpha, **options | {"dropout": dropout})[0]
        return abs(value - losses.mean()) / stats.sem(losses)

    assert errors((0.3, 0.4)) < 4 < errors((0, 0))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_value_on_a_row_of_two_hundred_equal_features(family):
    k, u, delta, y = 200, 0.01, 0.4, 7
    kept = np.arange(k + 1)  # their number is all that matters, and it is binomial
    S = kept * u / (1 - delta)
    if family == "poisson":
        excess = stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, np.exp(S))
    else:
        peak = stats.binom.logpmf(y, TRIALS, y / TRIALS)
        excess = peak - stats.binom.logpmf(y, TRIALS, special.expit(S))
    options = settings(family, "bernoulli", (delta, 0))
    value = dropout_loss([y], np.ones((1, k)), np.full(k, u), [[1]], [0], **options)[0]
    assert value == pytest.approx(stats.binom.pmf(kept, k, 1 - delta) @ excess, 1e-10)


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_many_repeated_and_sparse_rows_add_up(family):
    _, X, beta, Z, alpha = case(family, 4, n=150)  # more than one tile
    X, Z = np.vstack([X, X[:60]]), np.vstack([Z, Z[:60]])
    y = response(family, X @ beta)
    options = settings(family, "bernoulli", (0.3, 0.4))
    value = dropout_loss(y, sparse.csc_array(X), beta, Z, alpha, **options)[0]
    assert value == pytest.approx(expected_loss(y, X, beta, Z, alpha, **options), 1e-11)


@pytest.mark.parametrize("width", [4, 10])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_derivatives_match_differences(family, noise, width):
    y, X, beta, Z, alpha = case(family, width)
    point = np.r_[beta, alpha]
    strong = (0.8, 0.8) if noise == "bernoulli" else (3, 6)
    for dropout in [(0, 0), (np.linspace(0.5, 0, width), 0.3), strong]:
        options = settings(family, noise, dropout)

        def flat(c, options=options):
            out = dropout_loss(y, X, c[:width], Z, c[width:], **options)
            return np.r_[out[0], out[1]]

        _, gradient, hessian = dropout_loss(y, X, beta, Z, alpha, **options)
        numeric = differences(flat, point)
        assert_allclose(gradient, numeric[:, 0], atol=1e-8 * abs(gradient).max())
        assert_allclose(hessian, numeric[:, 1:], atol=1e-8 * abs(hessian).max())


def exact_loss(family, y, X, Z, variance):
    """The exact likelihood's loss, gradient and Hessian, as a function."""
    ones = np.ones(len(y))
    trials = ones * (trials_of(family) or 1)
    X, Z = sparse.csr_array(X), sparse.csr_array(Z)
    data = Data(X, Z, y * ones, ones, trials, 0 * ones, ones, np.arange(len(y)))
    kind = read_family(family, index_of(family))
    problem = Problem(kind, data)
    likelihood = NormalisedLikelihood.of(problem, kind)
    objective = DropoutObjective(
        likelihood, Penalty(None, np.full(problem.size, variance), True)
    )

    def evaluate(coef):
        value, _, gradient, hessian, _ = objective.expand(likelihood.at(coef))
        return value, gradient, np.tril(hessian) + np.tril(hessian, -1).T

    return evaluate


def log_likelihood(family, y, mean, gamma):
    """Of one row, normalised and with this true mean."""
    if family == "gamma":
        return stats.gamma.logpdf(y, gamma, scale=mean / gamma)
    if family == "tweedie":
        return tweedie_log_density(y, mean, 1 / gamma, **index_of(family))
    return true_mean_log_pmf(mean, gamma, trials_of(family), **index_of(family))[y]


@pytest.mark.parametrize("family", EVERY_FAMILY[1:])
def test_exact_loss_is_the_true_likelihood_plus_the_dropout_excess(family):
    y, X, beta, Z, alpha = case(family, 4, size=3.0)
    theta, trials, alpha = X @ beta, trials_of(family), 4 * alpha
    means = trials * special.expit(theta) if trials else np.exp(theta)
    plain = 0.0
    for k, mean, gamma in zip(y, means, np.exp(Z @ alpha), strict=True):
        # The loss is measured from the plain family's peak, which is 1 at either end.
        peak = log_likelihood(family, k, k, 1) if k not in (0, trials) else 0.0
        plain += peak - log_likelihood(family, k, mean, gamma)
    given = {"trials": trials, **index_of(family)}
    noisy, quiet = (
        expected_loss(y, X, beta, Z, alpha, family, "bernoulli", rates, **given)
        for rates in [(0.2, 0.2), (0, 0)]
    )
    point = np.r_[beta, alpha]
    assert exact_loss(family, y, X, Z, 0.0)(point)[0] == pytest.approx(plain, 1e-10)
    value = exact_loss(family, y, X, Z, 0.2 / 0.8)(point)[0]
    assert value == pytest.approx(plain + noisy - quiet, 1e-10)


@pytest.mark.parametrize("variance", [0.0, 0.25])
@pytest.mark.parametrize("size", [1.0, 5.0])
@pytest.mark.parametrize("family", EVERY_FAMILY[1:])
def test_exact_derivatives_match_differences(family, size, variance):
    y, X, beta, Z, alpha = case(family, 4, size=size)
    evaluate, point = exact_loss(family, y, X, Z, variance), np.r_[beta, size * alpha]
    _, gradient, hessian = evaluate(point)
    numeric = differences(lambda c: np.hstack(evaluate(c)[:2]), point, 1e-3)
    assert_allclose(gradient, numeric[:, 0], atol=1e-6 * abs(gradient).max())
    assert_allclose(hessian, numeric[:, 1:], atol=1e-5 * abs(hessian).max())


def test_overflow_and_mismatched_shapes_are_errors():
    with pytest.raises(OverflowError):
        dropout_loss([1], [[1]], [800], [[1]], [0], family="poisson")
    with pytest.raises(ValueError, match="X has 1 rows but Z has 2"):
        dropout_loss([1], [[1]], [1], [[1], [1]], [0])
    with pytest.raises(ValueError, match="beta and its rates must match the 1 col"):
        dropout_loss([1], [[1]], [1, 2], [[1]], [0])


@numba.njit(fastmath={"contract"})
def kernel_exp_and_log(x, unit):
    return jit.exp(x), jit.log1p_unit(unit)


def test_kernel_exp_and_log_are_right_to_the_last_digits():
    rng = np.random.default_rng(0)
    xs = np.r_[rng.uniform(-708, 709, 1000), rng.normal(size=1000), -708, 0, 709]
    units = np.r_[rng.random(1000), 10 ** rng.uniform(-300, 0, 1000), 0, 0.5, 1]
    with mpmath.workdps(30):
        for x, unit in zip(xs, units, strict=True):
            exp, log = kernel_exp_and_log(x, unit)
            assert abs(exp - mpmath.exp(x)) <= 2 * np.spacing(exp)
            assert abs(log - mpmath.log1p(unit)) <= 4 * np.spacing(log)


def test_kernel_exp_beyond_its_range():
    values = [kernel_exp_and_log(x, 0.0)[0] for x in (-np.inf, -1e300, 710.0, np.inf)]
    assert values == [0, 0, np.inf, np.inf]
    assert np.isnan(kernel_exp_and_log(np.nan, np.nan)).all()
