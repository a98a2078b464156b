"""Every family's distribution, as fitted and as widened by the fit's uncertainty."""

import pickle

import numpy as np
import pytest
from cases import (
    EVERY,
    WITH_CONSTANT,
    family_of,
    log_density_of,
    parameters,
    sample,
    uncertainty,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from defglm import DoubleCount

pytestmark = pytest.mark.filterwarnings("error")
every = pytest.mark.parametrize(("name", "index"), EVERY)
UNSURE = [None, (0.0, 0.0, 0.0), (0.05, -0.1, 0.004), (0.2, 0.2, 0.15)]


def law_of(family, at, unsure):
    if unsure is None:
        return family.distribution(at)
    return family.predictive(at, uncertainty(at, *unsure))


def one_row(family, theta=1.2, gamma=1.7, exact=True):
    return parameters(theta, gamma, 20 if family.name == "binomial" else 1, 1, exact)


@pytest.mark.parametrize("unsure", UNSURE)
@pytest.mark.parametrize(("name", "index"), WITH_CONSTANT)
def test_moments_and_tails_are_those_of_the_density(name, index, unsure):
    family = family_of(name, index)
    at = one_row(family)
    law, mu = law_of(family, at, unsure), family.mean(at.theta, at.trials)
    if family.counts:
        y = np.arange(30_000.0)
        mass = law.pmf(y)
        cdf, some = np.cumsum(mass), [0, 1, 3, 10, 19, 40]
    else:
        t = np.linspace(-7, 3, 8001)
        y = np.exp(np.sinh(t))
        density = law.pdf(y) * y * np.cosh(t)
        cdf = integrate.cumulative_simpson(density, x=t, initial=0) + law.pdf(0)
        y, mass = np.r_[y, 0], np.r_[density * (t[1] - t[0]), law.pdf(0)]
        some = slice(4000, 7200, 200)
    assert mass.sum() == pytest.approx(1, abs=1e-8)
    assert_allclose([law.mean(), [mass @ y]], [mu, mu], 1e-6)
    assert_allclose(law.cdf(y[some]), cdf[some], atol=1e-8)
    assert_allclose(law.sf(y[some]), 1 - cdf[some], atol=1e-8)
    second, third, fourth = (mass @ (y - mu) ** k for k in (2, 3, 4))
    expected = second, third / second**1.5, fourth / second**2 - 3
    assert_allclose(np.ravel(law.stats("vsk")), expected, 1e-4)


@pytest.mark.parametrize("unsure", UNSURE)
@every
def test_quantiles_invert_the_tails(name, index, unsure):
    family = family_of(name, index)
    law = law_of(family, sample(family, 6)[1], unsure)
    q = np.array([1e-11, 0.01, 0.3, 0.5, 0.9, 0.9999])[:, None]
    low, high = law.ppf(q), law.isf(q)
    if family.counts:
        assert np.all((law.cdf(low) >= q) & (law.cdf(low - 1) < q))
        assert np.all((law.sf(high) <= q) & (law.sf(high - 1) > q))
    else:
        assert_allclose(law.cdf(low), np.where(low == 0, law.cdf(0), q), 1e-8)
        assert_allclose(law.sf(high), np.where(high == 0, law.sf(0), q), 1e-8)
        assert np.all(law.cdf(np.maximum(low, 1e-307)) > q * (1 - 1e-8))
    assert_allclose(np.exp(law.logcdf(low)), law.cdf(low))
    assert_allclose(np.exp(law.logsf(low)), law.sf(low))
    bottom, top = law.support()
    assert np.all((bottom <= low) & (high <= top))


@pytest.mark.parametrize("mu", [1e-3, 3, 400, 1e9])
@pytest.mark.parametrize("shape", [0.01, 0.8, 45, 3000, 1e7])
def test_negative_binomial_at_gamma_of_one_is_scipys(shape, mu):
    law = family_of("negative_binomial", shape).distribution(parameters(np.log(mu)))
    theirs = stats.nbinom(shape, shape / (shape + mu))
    k = np.floor(mu + theirs.std() * np.array([-5, -1, 0, 0.3, 2, 8, 20])).clip(0)
    rtol = 1e-8 + 1e-14 * shape / mu  # SciPy is given a rounded probability
    for method in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(law, method)(k), getattr(theirs, method)(k), rtol)
    assert_allclose(np.ravel(law.stats("mvsk")), theirs.stats("mvsk"), 1e-5, 1e-7)


@pytest.mark.parametrize("gamma", [1e-4, 0.5, 1e4])
def test_gamma_is_scipys(gamma):
    law = family_of("gamma").distribution(parameters(np.log(3e5), gamma))
    theirs, q = stats.gamma(gamma, scale=3e5 / gamma), [0, 0.95, 0.999, 1]
    y = np.r_[-1, 1e-200, 2.9e5, 3.1e5, np.nan]
    for method, at in [("logpdf", y), ("cdf", y), ("sf", y), ("ppf", q)]:
        assert_allclose(getattr(law, method)(at), getattr(theirs, method)(at), 1e-8)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
@pytest.mark.parametrize("gamma", [0.3, 200])
def test_tweedie_is_a_sum_of_gamma_claims(power, gamma):
    law = family_of("tweedie", power).distribution(parameters(np.log(2), gamma))
    rng, alpha = np.random.default_rng(0), (2 - power) / (power - 1)
    rate = 2 ** (2 - power) * gamma / (2 - power)
    draws = rng.gamma(alpha * rng.poisson(rate, 100_000), 2 / (rate * alpha))
    y = law.ppf(np.linspace(0.02, 0.98, 25))
    observed = np.searchsorted(np.sort(draws), y, "right") / len(draws)
    assert np.abs(observed - law.cdf(y)).max() < stats.kstwo(len(draws)).ppf(0.999)


@pytest.mark.parametrize("unsure", [None, (1e12, 0, 1e12), (np.inf, -30, np.inf)])
@pytest.mark.parametrize(
    ("name", "index"),
    [*EVERY, ("negative_binomial", 0.01), ("negative_binomial", 1e7)]
    + [("tweedie", 1.01), ("tweedie", 1.99)],
)
def test_extreme_rows_keep_their_mean_and_a_finite_score(name, index, unsure):
    family = family_of(name, index)
    theta, gamma = np.meshgrid([-30, -3, 2, np.log(1e9)], [1e-4, 1, 1e4])
    at = one_row(family, theta.ravel(), gamma.ravel())
    law, mu = law_of(family, at, unsure), family.mean(at.theta, at.trials)
    assert_allclose(law.mean(), mu, 1e-7)
    low, high = law.interval(0.9)
    assert np.all(np.isfinite(low) & (low <= high) & np.isfinite(high))
    assert np.isfinite(log_density_of(law, 3.0)).all()


@pytest.mark.parametrize("df", [3, 10, 200])
def test_a_linear_model_gets_students_t(df):
    family, at = family_of("gaussian"), parameters([1.0, -4.0], 0.5, scale=3.0)
    unsure = uncertainty(at, 0.7, np.log(0.8), 2 / df)
    law, y = family.predictive(at, unsure), np.array([2.5, 30.0])
    theirs = stats.t(df, at.theta, np.sqrt(3 / 0.4 + 0.7))
    assert_allclose(law.interval(0.9), theirs.interval(0.9))
    assert_allclose(law.logpdf(y), theirs.logpdf(y))
    assert_allclose(law.args, (theirs.mean(), theirs.std()))
    assert_allclose(law.entropy(), theirs.entropy())
    assert_allclose(law.moment(2), theirs.moment(2))
    assert_allclose(law.rvs((3, 2), 0), theirs.rvs((3, 2), 0))
    assert set(dir(law)) >= set(dir(family.distribution(at)))


@pytest.mark.parametrize("df", [3, 8, 34, 201, 20_001])
@pytest.mark.parametrize(("name", "index"), WITH_CONSTANT)
def test_nearly_normal_data_get_nearly_students_t(name, index, df):
    family = family_of(name, index)
    at = parameters(0, 1e2, 4e12) if name == "binomial" else parameters(np.log(1e12))
    at = at if name in ("poisson", "binomial") else at._replace(gamma=at.gamma * 1e10)
    mu, deviation = family.distribution(at).mean(), family.distribution(at).std()
    y = np.round(mu + deviation * np.array([0, 1, -2, 4]))
    law = family.predictive(at, uncertainty(at, variance=2 / df))
    expected = stats.t.logpdf(y, df, mu, deviation)
    assert_allclose(log_density_of(law, y), expected, atol=0.02)


@every
def test_the_error_of_the_mean_adds_its_variance(name, index):
    family = family_of(name, index)
    at = parameters(0.3, 4, 500) if name == "binomial" else parameters(6, 20)
    z, weights = np.polynomial.hermite_e.hermegauss(20)
    nodes = family.distribution(parameters(at.theta + 0.1 * z, at.gamma, at.trials))
    spread = np.cov(nodes.mean(), aweights=weights, ddof=0)
    expected = np.average(nodes.var(), weights=weights) + spread
    law = family.predictive(at, uncertainty(at, 0.01))
    assert_allclose(law.var(), expected, 0.03)
    vast = at._replace(gamma=at.gamma * 1e30)
    assert family.predictive(vast, uncertainty(at, 0.01, 0, 4)).var() > 0.95 * spread


@every
def test_no_row_depends_on_another(name, index):
    family = family_of(name, index)
    y, at = sample(family, 5)
    at, variance = at._replace(true_mean=False), np.array([0.5, 0, 0.03, 1e-3, 9])
    unsure = uncertainty(at, variance[::-1], -0.1, variance)
    law = pickle.loads(pickle.dumps(family.predictive(at, unsure)))
    together = family.log_predictive(y, at, unsure)
    assert_allclose(together, log_density_of(law, y))
    assert_allclose(law.mean(), family.mean(at.theta, at.trials), 1e-9)
    assert isinstance(law, DoubleCount) == family.counts
    for i in range(5):
        row = parameters(*(column[i] for column in at[:4]), False)
        alone = uncertainty(row, *(column[i] for column in unsure[:3]))
        assert_allclose(family.log_predictive(y[[i]], row, alone), together[i], 1e-13)


def test_one_trial_stays_bernoulli():
    family, at = family_of("binomial"), parameters([-40, -1, 3, 40], exact=False)
    law = family.predictive(at, uncertainty(at, 1e6, 1, 2))
    assert_allclose(law.pmf(1), family.mean(at.theta, at.trials), 1e-9)


@pytest.mark.parametrize("unsure", [None, UNSURE[-1]])
@every
def test_draws_follow_numpys_global_seed(name, index, unsure):
    family = family_of(name, index)
    law, draws = law_of(family, sample(family)[1], unsure), []
    for seed in (1, 1, 2):
        np.random.seed(seed)  # noqa: NPY002
        draws.append(law.rvs())
    assert_array_equal(draws[0], draws[1])
    assert (draws[0] != draws[2]).any()


@every
def test_residuals_are_normal_only_under_the_right_model(name, index):
    family = family_of(name, index)
    y, at = sample(family, 2000)
    assert stats.kstest(family.residuals(y, at, 1), "norm").pvalue > 1e-3
    wrong = at._replace(theta=at.theta + 0.7)
    assert stats.kstest(family.residuals(y, wrong, 1), "norm").pvalue < 1e-3
