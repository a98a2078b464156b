"""What each family declares to the solvers, against SciPy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import (
    COUNTS,
    EVERY,
    WITH_CONSTANT,
    family_of,
    parameters,
    plain_log_density,
    sample,
)
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special

pytestmark = pytest.mark.filterwarnings("error")
every = pytest.mark.parametrize(("name", "index"), EVERY)
with_constant = pytest.mark.parametrize(("name", "index"), WITH_CONSTANT)

FUNCTIONS = {
    "square": lambda s: s**2 / 2,
    "exp": np.exp,
    "softplus": lambda s: np.logaddexp(0, s),
}
STEP = 1e-3


def derivative(f):
    """At 0, to fourth order."""
    return (8 * (f(STEP) - f(-STEP)) - f(2 * STEP) + f(-2 * STEP)) / (12 * STEP)


def moved(at, theta=0.0, log_gamma=0.0):
    return at._replace(theta=at.theta + theta, gamma=at.gamma * np.exp(log_gamma))


def deviance(family, y, at):
    return family.half_deviance(y, family.mean(at.theta, at.trials), at.trials)


def exact_loss(family, y, at):
    plain = at.gamma * deviance(family, y, at) / at.scale - np.log(at.gamma) / 2
    peak = family.saturated_log_density(y, at.trials, at.scale)
    return plain - peak + family.correction(y, at).value


def enumerated(family, mu, gamma, trials=1, last=40_000):
    """The log masses of the definition, tilted by a root finder."""
    k = np.arange((trials if "trials" in family.takes else last) + 1.0)
    logs = gamma * plain_log_density(family, k, mu, trials)
    logs += (1 - gamma) * plain_log_density(family, k, k, trials)
    tilt = optimize.brentq(
        lambda t: special.softmax(logs + t * k) @ k - mu, -400, 400, xtol=1e-15
    )
    return special.log_softmax(logs + tilt * k)


@every
def test_half_deviance_is_that_of_statsmodels(name, index):
    family = family_of(name, index)
    y, at = sample(family, 60)
    theirs = {
        "gaussian": sm.families.Gaussian,
        "poisson": sm.families.Poisson,
        "binomial": sm.families.Binomial,
        "negative_binomial": lambda: sm.families.NegativeBinomial(alpha=1 / index),
        "gamma": lambda: sm.families.Gamma(sm.families.links.Log()),
        "tweedie": lambda: sm.families.Tweedie(var_power=index),
    }[name]()
    mu, n = family.mean(at.theta, at.trials), at.trials
    expected = n * theirs.resid_dev(y / n, mu / n) ** 2 / 2
    assert_allclose(deviance(family, y, at), expected, rtol=1e-9, atol=1e-11)
    assert_allclose(family.information(at.theta, n), n * theirs.weights(mu / n), 1e-10)


@every
def test_declared_parts_add_up_to_the_half_deviance(name, index):
    family = family_of(name, index)
    y, at = sample(family, 60)
    parts, linear, constant = family.deviance_parts(y, at.trials)
    total = linear * at.theta + constant
    for part in parts:
        total += part.weight * FUNCTIONS[part.function](
            part.slope * at.theta + part.shift
        )
    assert_allclose(total, deviance(family, y, at), rtol=1e-12, atol=1e-12)
    assert np.all(family.rounding(y, at.trials) > 0)


@every
def test_slope_is_the_derivative_of_the_half_deviance(name, index):
    family = family_of(name, index)
    y, at = sample(family)
    expected = derivative(lambda h: deviance(family, y, moved(at, h)))
    assert_allclose(
        family.deviance_gradient(y, at.theta, at.trials), expected, atol=1e-8
    )


@every
def test_the_saturated_likelihood_is_the_density_at_its_own_mean(name, index):
    family = family_of(name, index)
    y, at = sample(family, 3000)  # enough for tables and interpolation
    mu = np.where(y == 0, 1e-200, y)
    expected = plain_log_density(family, y, mu, at.trials, at.scale)
    assert_allclose(
        family.saturated_log_density(y, at.trials, at.scale), expected, 1e-9, 1e-8
    )


@every
def test_level_fits_about_as_well_as_the_best_intercept(name, index):
    family = family_of(name, index)
    y, at = sample(family, 400)
    offset, weight = 0.3 * at.theta + 5, np.linspace(1, 2, len(y))

    def loss(level):
        return weight @ deviance(family, y, at._replace(theta=level + offset))

    best = optimize.minimize_scalar(loss, (-6, -4)).fun
    assert loss(family.initial_intercept(y, at.trials, offset, weight)) < 1.1 * best


@pytest.mark.parametrize("gamma", [0.15, 1, 6])
@pytest.mark.parametrize("theta", [-4, 0.3, 3.2])
@pytest.mark.parametrize(("name", "index"), COUNTS)
def test_exact_loss_and_information_match_enumeration(name, index, theta, gamma):
    family, trials = family_of(name, index), 70 if name == "binomial" else 1
    mu = family.mean(theta, trials)
    logs = enumerated(family, mu, gamma, trials, last=20_000)
    y = np.flatnonzero(logs > -30).astype(float)
    logs, at = logs[y.astype(int)], parameters(theta + 0 * y, gamma, trials)
    assert_allclose(exact_loss(family, y, at), -logs, atol=2e-8)
    assert_allclose(family.log_density(y, at), logs, atol=2e-8)
    scores = [
        derivative(lambda h: family.log_density(y, moved(at, theta=h))),
        derivative(lambda h: family.log_density(y, moved(at, log_gamma=h))),
    ]
    information = family.correction(y, at).information[:, 0]
    assert_allclose(information, np.square(scores) @ np.exp(logs), 1e-5, 1e-9)


@pytest.mark.parametrize("gamma", [1e-4, 0.3, 5, 300, 1e4])
@pytest.mark.parametrize(("name", "index"), [*EVERY[5:], ("tweedie", 1.95)])
def test_exact_loss_of_amounts_is_their_density(name, index, gamma):
    family = family_of(name, index)
    y = np.array([0.01, 0.9, 2.0, 2.1, 30.0] + [0.0] * (name == "tweedie"))
    at = parameters(np.log(2.0) + 0 * y, gamma, scale=0.7)
    expected = plain_log_density(family, y, 2.0, phi=0.7 / gamma)
    assert_allclose(-exact_loss(family, y, at), expected, 1e-9, 1e-8)
    assert_allclose(family.log_density(y, at), expected, 1e-9, 1e-8)


@pytest.mark.parametrize("gamma", [0.05, 0.7, 12])
@pytest.mark.parametrize(
    ("name", "index"), [*EVERY[5:], ("tweedie", 1.02), ("tweedie", 1.97)]
)
def test_information_of_amounts_is_the_variance_of_the_score(name, index, gamma):
    family, u = family_of(name, index), np.sinh(np.linspace(-7.2, 3, 6001))
    y = np.exp(np.r_[u, -np.inf] if name == "tweedie" else u)
    at = parameters(0.4 + 0 * y, gamma)
    density = np.exp(family.log_density(y, at))
    information = family.correction(y[:1], parameters(0.4, gamma)).information[:, 0]
    for found, step, rtol in zip(
        information, np.eye(2), (1e-5, 0.15 if index == 1.02 else 0.02)
    ):
        score = derivative(lambda h, s=step: family.log_density(y, moved(at, *h * s)))
        terms = np.where(density > 0, score, 0) ** 2 * density
        expected = integrate.simpson((terms * y)[: len(u)], x=u) + terms[len(u) :].sum()
        assert found == pytest.approx(expected, rel=rtol)


@with_constant
def test_derivatives_of_the_correction_match_differences(name, index):
    family = family_of(name, index)
    y, at = sample(family, 25)
    found = family.correction(y, at)

    def along(step, read):
        return derivative(lambda h: read(family.correction(y, moved(at, *h * step))))

    slopes = [along(step, lambda c: c.value) for step in np.eye(2)]
    first, second = (along(step, lambda c: c.slopes) for step in np.eye(2))
    assert_allclose(found.slopes, slopes, 1e-6, 1e-7)
    assert_allclose(found.curvatures, [*first, second[1]], 1e-6, 1e-7)
    assert_allclose(found.curvatures[1], second[0], 1e-6, 1e-7)


@pytest.mark.parametrize(("rows", "varying"), [(1500, False), (40_000, True)])
@with_constant
def test_many_rows_agree_with_a_few_at_a_time(name, index, rows, varying):
    """Many are interpolated, and a few are summed."""
    family = family_of(name, index)
    y, at = sample(family, 100, varying=varying)
    many = parameters(*(np.tile(column, rows // 100) for column in at[:4]))
    together = np.vstack(family.correction(np.tile(y, rows // 100), many))
    for exact in (True, False):
        density = family.log_density(
            np.tile(y, rows // 100), many._replace(true_mean=exact)
        )
        for some in np.arange(100).reshape(-1, 10):
            few = parameters(*(column[some] for column in at[:4]), exact)
            alone = np.vstack(family.correction(y[some], few))
            assert_allclose(together[:, some], alone, 2e-8, 2e-8)
            assert_allclose(density[some], family.log_density(y[some], few), 0, 5e-9)


@pytest.mark.parametrize("rows", [20, 3000])
@pytest.mark.parametrize(
    ("name", "psi"),
    [("negative_binomial", psi) for psi in (-4, 0, 3, 15)]
    + [("tweedie", psi) for psi in (-3, 0, 4)],
)
def test_the_loss_is_smooth_in_the_index(name, psi, rows):
    base = family_of(name)
    y, at = sample(base.from_unconstrained(psi), rows, varying=rows < 100)
    losses = [
        exact_loss(base.from_unconstrained(psi + 1e-4 * i), y, at) for i in range(12)
    ]
    assert np.abs(np.diff(losses, 4, axis=0)).max() < 16 * 1e-10


@with_constant
def test_a_correction_out_of_range_is_infinite_or_right_but_never_nan(name, index):
    family = family_of(name, index)
    theta, log_gamma = np.meshgrid([-800, -60, 0, 30, 800], [-700, -40, 0, 40, 700])
    at = parameters(theta.ravel(), np.exp(log_gamma.ravel()), 5)
    value = family.correction(np.full(theta.size, 2.0), at).value
    assert not np.isnan(value).any() and (value > -np.inf).all()


@pytest.mark.parametrize(
    ("name", "index", "bad", "message"),
    [
        ("gamma", None, 0.0, "row 2.*family='tweedie'"),
        ("gamma", None, -1.0, "row 2.*family='gaussian'"),
        ("tweedie", 1.5, -1.0, "row 2.*family='gaussian'"),
        ("negative_binomial", 1, 0.5, "row 2.*family='tweedie'"),
    ],
)
def test_a_response_outside_the_support_names_another_family(name, index, bad, message):
    with pytest.raises(ValueError, match=message):
        family_of(name, index).check(np.array([1.0, 2.0, bad]), np.ones(3), "y")


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "big", None, True])
@pytest.mark.parametrize("name", ["negative_binomial", "tweedie"])
def test_a_bad_index_is_refused(name, bad):
    family = family_of(name)
    with pytest.raises(ValueError, match=f"{family.extras[0].name} must be 'auto' or"):
        family.with_extra(bad)


@pytest.mark.parametrize(("name", "psi"), [("negative_binomial", 0.7), ("tweedie", 0)])
def test_the_first_index_is_near_the_truth(name, psi):
    family, at = (
        family_of(name).from_unconstrained(psi),
        parameters(np.linspace(0, 1, 3000)),
    )
    y = family.distribution(at).rvs(random_state=0)
    first = family.initial_extra(y, np.exp(at.theta), np.ones(len(y)))
    assert first == pytest.approx(psi, abs=0.5)


@pytest.mark.parametrize("power", [1.01, 1.3, 1.7, 1.99])
def test_tweedies_series_meets_its_saddle_point(power):
    gamma = 1e3 * (1 + np.array([-1e-12, 1e-12]))
    found = family_of("tweedie", power).correction(
        np.ones(2), parameters([0, 0], gamma)
    )
    assert abs(np.diff(found.value)[0]) < 2e-11
    assert_allclose(*found.curvatures.T, atol=1e-8)
