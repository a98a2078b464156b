"""The tuner: its marginal likelihood, its hyperprior, and the fit that it defines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EVERY_FAMILY, regressor, wave
from scipy import optimize, stats

from defglm import DEFRegressor
from defglm._input.design import Design
from defglm._input.formulas.parsing import parse
from defglm._input.table import Table
from defglm._linalg.arrow import inverse
from defglm._linalg.design_matrix import DesignMatrix
from defglm._optimize.penalties import Block
from defglm._tuning.hyperprior import Component, find_mode, first_posterior
from defglm._tuning.marginal_likelihood import FreeStrengths, MarginalLikelihood

FORMULAS = [
    "0 + z + s(x, 6) + s(z, 4)",
    "0 + z + te(x, z, knots=(4, 3)) + re(g) + re(h)",
    "0 + re(h)",
]


@pytest.fixture(scope="module", params=FORMULAS)
def linear_model(request):
    """Unit-variance Gaussian data, for which Laplace's approximation is exact."""
    frame, y = wave(n=60)
    table, y = Table(frame.assign(h=np.arange(60) % 7)), np.asarray(y)
    design = Design.read(parse("mean", request.param), table, False)
    block, X = Block(design, 0, 0, False), design.matrix(table)
    free = np.where(block.tunable, np.nan, 0), np.full(len(design.penalties), np.nan)
    A, start = DesignMatrix(X, design.groupings).gram(np.ones(60)), np.zeros(block.size)
    criterion = MarginalLikelihood(
        FreeStrengths(block, *free), A, -X.T @ y, start, A.diagonal()
    )
    size = block.tunable.sum() + len(design.penalties)
    return criterion, X.toarray(), y, np.random.default_rng(0).normal(-1, 1, size)


def test_the_criterion_is_the_marginal_density(linear_model):
    criterion, X, y, rho = linear_model
    point = criterion.at(rho)
    P = np.diag(point.tau)
    for (_, at, root), strength in zip(
        criterion.block.design.penalties, point.smoothing
    ):
        P[at, at] += strength * (np.eye(len(P[at])) if root is None else root.T @ root)
    marginal = stats.multivariate_normal(cov=np.eye(60) + X @ np.linalg.solve(P, X.T))
    assert point.value == pytest.approx(stats.norm.logpdf(y).sum() - marginal.logpdf(y))


def test_criterion_derivatives_match_finite_differences(linear_model):
    criterion, _, _, rho = linear_model
    gradient, hessian, jacobian = criterion.derivatives(criterion.at(rho))
    for j, step in enumerate(1e-5 * np.eye(len(rho))):
        up, down = criterion.at(rho + step), criterion.at(rho - step)
        slopes = criterion.derivatives(up)[0] - criterion.derivatives(down)[0]
        assert_allclose(gradient[j], (up.value - down.value) / 2e-5, atol=1e-7)
        assert_allclose(hessian[j, j:], slopes[j:] / 2e-5, atol=1e-7)
        assert_allclose(jacobian[j], (up.beta - down.beta) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_the_tuned_penalty_passed_back_gives_the_same_fit(family):
    frame, y = wave(family)
    formulas = {"mean": "s(x, 8) + x * z + g", "dispersion": "s(x, 5)"}
    tuned = regressor(family, **formulas).fit(frame, y)
    again = regressor(family, **formulas, penalty=tuned.penalty_).fit(frame, y)
    assert_allclose(again.predict(frame), tuned.predict(frame), rtol=2e-3, atol=1e-4)


def test_the_tuned_fit_solves_the_reml_equations():
    """For Gaussian data: ridge regression, and a variance of RSS / (n - edf)."""
    frame, y = wave(n=60)
    model = DEFRegressor(mean="0 + x + z + I(x * z)").fit(frame, y)
    X, gamma = (
        np.c_[frame.x, frame.z, frame.x * frame.z],
        model.predict_dispersion(frame)[0],
    )
    H = gamma * X.T @ X + np.diag(model.penalty_["mean"])
    assert_allclose(model.mean_coef_, np.linalg.solve(H, gamma * X.T @ y), rtol=1e-5)
    edf = np.trace(np.linalg.solve(H, gamma * X.T @ X))
    reserved = 2 * 3 / 60  # two degrees of freedom, times the columns for each row
    squares = np.sum((y - model.predict(frame)) ** 2)
    assert 1 / gamma == pytest.approx(squares / (60 - edf - reserved), rel=1e-4)


def test_the_hyperpriors_mode_is_that_of_a_general_optimiser(linear_model):
    criterion, _, _, rho = linear_model
    covariance = 4 * np.eye(len(rho)) + 1
    prior = stats.multivariate_normal(np.full(len(rho), -1.0), covariance)
    component = Component(prior.mean, *inverse(covariance))
    mode = find_mode(component, criterion, rho, 1e-12)
    best = optimize.minimize(
        lambda r: criterion.at(r).value - prior.logpdf(r), mode.at.rho + 0.3
    )
    assert_allclose(mode.at.rho, best.x, atol=2e-3)


def test_components_are_weighted_by_their_integrated_likelihoods():
    frame, y = wave(n=300)
    table = Table(frame.assign(h=np.digitize(y, np.quantile(y, np.arange(1, 30) / 30))))
    design = Design.read(parse("mean", "0 + re(h)"), table, False)
    block, X, y = Block(design, 0, 0, False), design.matrix(table), np.asarray(y)
    A, free = (
        DesignMatrix(X, (30,)).gram(np.ones(300)),
        FreeStrengths(block, np.zeros(30), np.array([np.nan])),
    )
    criterion = MarginalLikelihood(free, A, -X.T @ y, np.zeros(30), A.diagonal())
    priors = stats.norm(-3, 1), stats.norm(1, 2)
    components = [
        Component(np.array([p.mean()]), *inverse(np.array([[p.var()]]))) for p in priors
    ]
    grid = np.linspace(-8, 4, 601)
    values = np.array([criterion.at(np.array([r])).value for r in grid])
    masses = np.array([p.pdf(grid) @ np.exp(values.min() - values) for p in priors])
    found = first_posterior(components, criterion, 1e-10).probabilities
    assert_allclose(found, masses / masses.sum(), atol=0.01)


def test_the_shape_is_the_maximum_of_scipys_profile_likelihood():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 400)
    y = rng.negative_binomial(2, 2 / (2 + np.exp(1 + x)))

    def loss(p):
        shape, mu = np.exp(p[2]), np.exp(p[0] + p[1] * x)
        return -stats.nbinom.logpmf(y, shape, shape / (shape + mu)).sum()

    best = optimize.minimize(loss, np.zeros(3)).x
    model = DEFRegressor("negative_binomial", "x0", "0", dropout=(0, 0)).fit(
        x[:, None], y
    )
    assert_allclose([*model.mean_coef_, np.log(model.shape_)], best, atol=1e-3)


def test_the_null_effects_of_a_factor_with_many_levels_are_shrunk():
    level = np.repeat(np.arange(150), 4)
    y = np.random.default_rng(0).normal(size=600)
    fitted = DEFRegressor(mean="C(x0)").fit(level[:, None], y).predict(level[:, None])
    # Without shrinkage the two would be equal.
    assert fitted.std() < 0.5 * y.reshape(150, 4).mean(axis=1).std()
