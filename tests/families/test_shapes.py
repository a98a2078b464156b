"""Every family's derivatives and distribution, with and without a model of zeros."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from defglm._distributions.beta import rising
from defglm._distributions.parameters import Parameters, Uncertainty
from defglm._families import FAMILIES
from defglm._families.zeros import row_losses, with_zeros

EXTRAS = {
    "negative_binomial": (2.5,),
    "tweedie": (1.4,),
    "student_t": (5.0,),
    "box_cox_t": (9.0, 0.6),
}
CASES = [(n, z) for n, family in FAMILIES.items() for z in (None, *family.zero_models)]
every_case = pytest.mark.parametrize(("name", "zero_model"), CASES)


def family_of(name):
    return replace(FAMILIES[name], values=EXTRAS.get(name, ()))


def parameters(name, linear):
    theta, log_gamma, zeros = linear
    trials = np.full(len(theta), 14.0 if "trials" in FAMILIES[name].takes else 1.0)
    return Parameters(
        theta, np.exp(log_gamma), trials, np.ones(len(theta)), True, zeros
    )


def one_row(name, copies=1):
    return parameters(name, np.array([[0.7], [1.1], [-0.4]]).repeat(copies, axis=1))


@every_case
def test_the_loss_is_minus_the_log_density_and_has_these_derivatives(name, zero_model):
    rng, family = np.random.default_rng(0), family_of(name)
    linear = rng.uniform([-0.5, 0.3, -1], [1.5, 1.5, 1], (40, 3)).T
    response = with_zeros(family, zero_model)
    y = response.draw(parameters(name, linear), rng)

    def losses(linear):
        return row_losses(family, zero_model, y, parameters(name, linear))

    here = losses(linear)
    assert_allclose(
        -here.value, response.log_density(y, parameters(name, linear)), atol=1e-7
    )
    for b, step in enumerate(1e-4 * np.eye(3)[: len(here.slopes), :, None]):
        above, below = losses(linear + step), losses(linear - step)
        assert_allclose(here.slopes[b], (above.value - below.value) / 2e-4, atol=1e-5)
        for c, numeric in enumerate((above.slopes - below.slopes)[: b + 1] / 2e-4):
            assert_allclose(here.curvatures.get((b, c), 0.0), numeric, atol=1e-5)


@every_case
def test_the_information_is_the_variance_of_the_score(name, zero_model):
    family, at = family_of(name), one_row(name, 4000)
    y = (
        with_zeros(family, zero_model)
        .distribution(at)
        .ppf((np.arange(4000) + 0.5) / 4000)
    )
    found = row_losses(family, zero_model, y, at)
    assert_allclose(found.slopes.mean(axis=1), 0, atol=0.01)
    tolerance = 0.3 if name in ("beta_binomial", "box_cox_t") else 0.03  # approximate
    assert_allclose(
        found.information.mean(axis=1), found.slopes.var(axis=1), rtol=tolerance
    )


@every_case
@pytest.mark.parametrize("uncertain", [False, True])
def test_a_distribution_agrees_with_its_own_density(name, zero_model, uncertain):
    response, at = with_zeros(family_of(name), zero_model), one_row(name)
    errors = Uncertainty(*np.array([[0.01], [0.0], [0.02], [0.04], [30.0]]))
    found = response.predictive(at, errors) if uncertain else response.distribution(at)
    q = np.array([0.45, 0.7, 0.99])
    ends, (low, high) = found.ppf(q), np.ravel(found.support())
    if response.counts:
        k = np.arange(400.0)
        mass = found.pmf(k)
        assert_allclose(found.cdf(k), mass.cumsum(), atol=1e-9)
        assert_allclose(ends, np.searchsorted(mass.cumsum(), q))
        mean, variance = mass @ k, mass @ (k - mass @ k) ** 2
    else:
        atom = found.cdf(low)[0]

        def integral(function, top):
            def integrand(y):
                return function(y) * found.pdf(y)[0]

            return integrate.quad(integrand, low, top, epsabs=1e-7, epsrel=1e-7)[0]

        assert_allclose(found.cdf(ends), q, atol=1e-8)
        assert atom + integral(np.ones_like, ends[1]) == pytest.approx(q[1], abs=1e-5)
        mean = integral(np.positive, high)
        variance = integral(np.square, high) - mean**2
    assert_allclose(np.ravel(found.stats("mv")), [mean, variance], rtol=1e-4)
    if not uncertain:
        centre = found.median() if name == "box_cox_t" else mean
        assert_allclose(response.prediction(at), centre, rtol=1e-5)


@every_case
def test_draws_follow_the_distribution(name, zero_model):
    response, at = with_zeros(family_of(name), zero_model), one_row(name, 3000)
    at = at._replace(theta=at.theta - 2 * response.counts)  # a hurdle must redraw often
    residuals = response.residuals(response.draw(at, np.random.default_rng(1)), at, 2)
    assert stats.kstest(residuals, "norm").pvalue > 1e-3


def test_densities_and_moments_are_scipys():
    p, gamma = special.expit(0.7), np.exp(1.1)
    for name, peer, y in (
        ("beta", stats.beta(p * gamma, (1 - p) * gamma), [1e-5, 0.4, 0.999]),
        ("beta_binomial", stats.betabinom(14, p * gamma, (1 - p) * gamma), [0, 6, 13]),
        ("lognormal", stats.lognorm(gamma**-0.5, scale=np.exp(0.7)), [0.01, 2, 90]),
    ):
        family, at = family_of(name), one_row(name, 3)
        density = peer.logpmf if family.counts else peer.logpdf
        assert_allclose(-family.derivatives(np.array(y, float), at).value, density(y))
        assert_allclose(family.distribution(at).sf(y), peer.sf(y))
        assert_allclose(
            np.array(family.distribution(at).stats("mvsk"))[:, 0], peer.stats("mvsk")
        )


@pytest.mark.parametrize("gamma", [0.3, 40.0, 1e5])
def test_beta_binomial_tails_with_thousands_of_trials(gamma):
    one, k = np.ones(1), np.arange(3001.0)
    at = Parameters(-0.3 * one, gamma * one, 3000 * one, one, True)
    p = special.expit(-0.3)
    mass = stats.betabinom(3000, p * gamma, (1 - p) * gamma).pmf(k)
    assert_allclose(
        family_of("beta_binomial").distribution(at).cdf(k), mass.cumsum(), atol=1e-7
    )


def test_the_rising_factorial_keeps_its_digits():
    x, k = (
        a.ravel() for a in np.meshgrid([1e-8, 0.7, 11.0, 300.0, 1e12], [0.0, 1, 25])
    )
    terms = [a + np.arange(b) for a, b in zip(x, k)]
    exact = [[np.log(t).sum(), (1 / t).sum(), -(t**-2.0).sum()] for t in terms]
    assert_allclose(rising(x, k).T, exact, rtol=1e-10)


def test_a_box_cox_t_moment_that_does_not_exist_is_infinite():
    family = replace(
        FAMILIES["box_cox_t"], values=(3.0, 0.5)
    )  # its tail falls as y^-1.5
    found = family.distribution(one_row("box_cox_t"))
    assert np.isfinite(found.mean()) and np.isinf(found.var())
