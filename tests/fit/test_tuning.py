"""The evidence that automatic tuning maximises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import regressor, wave
from scipy import stats

from defglm._fit.evidence import Evidence, Unknowns
from defglm._fit.penalties import Block
from defglm._fit.rowwise import Features
from defglm._input.design import Design
from defglm._input.formula import parse
from defglm._input.table import Table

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
    A, start = Features(X, design.diagonal).gram(np.ones(60)), np.zeros(block.size)
    evidence = Evidence(Unknowns(block, *free), A, -X.T @ y, start, A.diagonal())
    size = block.tunable.sum() + len(design.penalties)
    return evidence, X.toarray(), y, np.random.default_rng(0).normal(-1, 1, size)


def test_evidence_is_the_marginal_density(linear_model):
    evidence, X, y, rho = linear_model
    point = evidence.at(rho)
    P = np.diag(point.tau)
    for (_, at, root), strength in zip(
        evidence.block.design.penalties, point.smoothing
    ):
        P[at, at] += strength * (np.eye(len(P[at])) if root is None else root.T @ root)
    marginal = stats.multivariate_normal(cov=np.eye(60) + X @ np.linalg.solve(P, X.T))
    assert point.value == pytest.approx(stats.norm.logpdf(y).sum() - marginal.logpdf(y))


def test_evidence_derivatives_match_finite_differences(linear_model):
    evidence, _, _, rho = linear_model
    gradient, hessian, jacobian = evidence.derivatives(evidence.at(rho))
    for j, step in enumerate(1e-5 * np.eye(len(rho))):
        up, down = evidence.at(rho + step), evidence.at(rho - step)
        slopes = evidence.derivatives(up)[0] - evidence.derivatives(down)[0]
        assert_allclose(gradient[j], (up.value - down.value) / 2e-5, atol=1e-7)
        assert_allclose(hessian[j, j:], slopes[j:] / 2e-5, atol=1e-7)
        assert_allclose(jacobian[j], (up.beta - down.beta) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_tuned_strengths_passed_back_give_the_same_fit(family):
    frame, y = wave(family)
    formulas = {"mean": "s(x, 8) + s(z, 5) + g", "dispersion": "s(x, 5)"}
    tuned = regressor(family, **formulas).fit(frame, y)
    fixed = {"dropout": tuned.dropout_, "smoothing": tuned.smoothing_}
    again = regressor(family, **formulas, **fixed).fit(frame, y)
    assert_allclose(again.objective_, tuned.objective_, rtol=1e-8)
    assert_allclose(again.predict(frame), tuned.predict(frame), atol=1e-4)
