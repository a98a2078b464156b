"""The paper's SGD, against Newton's method and the exact expected loss."""

import numpy as np
import pandas as pd
import pytest
from samples import FAMILIES, NEW_FAMILIES, index_of, regressor, wave
from sklearn.exceptions import ConvergenceWarning

from defglm import DEFRegressor, dropout_loss
from defglm._api.fitting import Settings
from defglm._input.model import build
from defglm._input.table import Table
from defglm._likelihood.double import DoubleLikelihood
from defglm._likelihood.problem import Problem
from defglm._optimize.solver import Solver
from defglm.studies import simulate

KNOWN = {"gaussian": {"scale": 0.64}, "poisson": {}, "binomial": {"trials": 70}}
KNOWN |= {family: index_of(family) for family in NEW_FAMILIES}
KNOWN["gamma"] = {"scale": 0.25}  # as for Gaussian data, so that log gamma is near 0
METHODS = {
    "bernoulli": {"noise": "bernoulli", "dropout": (0.01, 0.3), "smoothing": (0, 0)},
    "gaussian": {"noise": "gaussian", "dropout": (0.05, 0.7), "smoothing": (0, 0)},
    "pmle": {"dropout": (0, 0), "smoothing": (3, 3)},
}


def model(family="gaussian", method="bernoulli", **options):
    return DEFRegressor(
        family,
        mean="s(x, knots=30, bounds=(0, 1))",
        dispersion="0 + s(x, knots=20, bounds=(0, 1))",
        likelihood="approximate",
        perturb_intercept=True,
        solver="sgd",
        random_state=0,
        **KNOWN[family],
        **METHODS[method],
    ).set_params(**options)


def fit(family="gaussian", method="bernoulli", **options):
    data = simulate(family, 1, 1000, random_state=0)
    return model(family, method, **options).fit(data, data["y"])


# Sampling error alone puts the truth about 51 / 2 above the minimum, as there are 51
# coefficients. Monte Carlo error should be a small part of that: a tenth.
NEAR = 0.1 * 51 / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_sgd_stops_near_newtons_minimum(family, method):
    options = {"perturb_intercept": family != "poisson"}  # see the next test
    sgd = fit(family, method, **options)
    newton = fit(family, method, **options, solver="newton")
    assert sgd.converged_ and sgd.n_iter_ < 50_000
    assert 0 < sgd.objective_ - newton.objective_ < NEAR


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", NEW_FAMILIES)
def test_sgd_stops_near_newtons_minimum_under_a_log_link(family, method):
    data, options = wave(family, 1000), {"perturb_intercept": False}
    sgd = model(family, method, **options).fit(*data)
    newton = model(family, method, **options, solver="newton").fit(*data)
    assert sgd.converged_
    assert 0 < sgd.objective_ - newton.objective_ < NEAR


@pytest.mark.parametrize("family", NEW_FAMILIES)
def test_sgd_says_that_it_takes_the_constant_as_one(family):
    frame, y = wave(family, 1000)
    options = {"mean": "s(x, knots=8)", "dropout": (0.01, 0), "smoothing": (1, 0)}
    with pytest.warns(UserWarning, match="unnormalised likelihood"):
        sgd = regressor(family, **options, solver="sgd", random_state=0).fit(frame, y)
    newton = regressor(family, **options, likelihood="approximate").fit(frame, y)
    np.testing.assert_allclose(sgd.predict(frame), newton.predict(frame), rtol=0.05)
    assert sgd.score(frame, y) == pytest.approx(newton.score(frame, y), abs=0.02)


def test_noise_on_a_large_intercept_needs_more_steps():
    """The level, log 40, must creep from the intercept into the spline."""
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        short = fit("poisson", "gaussian", max_iter=30_000)
    long = fit("poisson", "gaussian", max_iter=300_000)
    lowest = fit("poisson", "gaussian", solver="newton").objective_
    assert long.converged_
    assert lowest < long.objective_ < lowest + NEAR < short.objective_


def test_a_seed_fixes_the_path():
    first, again, other = (fit(random_state=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.loss_curve_, again.loss_curve_)
    np.testing.assert_array_equal(first.mean_coef_, again.mean_coef_)
    assert first.objective_ != other.objective_


def test_the_trace_has_a_value_for_each_thousand_steps():
    sgd, newton = fit(), fit(solver="newton")
    assert len(sgd.loss_curve_) == sgd.n_iter_ // 1000 + 1
    assert sgd.loss_curve_[0] == pytest.approx(newton.loss_curve_[0])
    assert sgd.objective_ == sgd.loss_curve_.min() < sgd.loss_curve_[-1]


@pytest.mark.parametrize(
    "options", [{"max_iter": 1500}, {"max_iter": 60_000, "tol": 0}]
)
def test_a_run_that_is_cut_off_says_so(options):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        sgd = fit(**options)
    assert sgd.n_iter_ == options["max_iter"] and not sgd.converged_


def first_gradient(step):
    """Undo ADADELTA's first step, -g sqrt(eps / ((1 - rho) g^2 + eps))."""
    return -step / np.sqrt(1 - (1 - 0.95) * step**2 / 1e-6)


@pytest.mark.parametrize("noise", ["bernoulli", "gaussian"])
@pytest.mark.parametrize("family", KNOWN)
def test_the_minibatch_gradient_is_unbiased(family, noise, monkeypatch):
    rng, repeats = np.random.default_rng(0), 2500
    # Rows repeat unevenly, so the solver collapses them and must weight its batches.
    frame = pd.DataFrame({"x": rng.binomial(7, 0.5, 90) / 7})
    y, dropout, smoothing = rng.poisson(3, 90), (0.2, 0.4), (20, 50)
    y = y + 0.5 if family == "gamma" else y
    if family in ("negative_binomial", "tweedie"):  # flatter losses feel noise less
        dropout = 0.4, 0.4
    params = model(
        family,
        mean="s(x, knots=5, bounds=(0, 1))",
        dispersion="0 + s(x, knots=4, bounds=(0, 1))",
        noise=noise,
        max_iter=1,
        **({"trials": 12} if family == "binomial" else {}),
    ).get_params()
    structure, data = build(params, Table(frame), y, None)
    problem = Problem(structure.known.family, data)
    likelihood = DoubleLikelihood.of(problem, structure.known.family)
    solver = Settings.read(params, structure).solver
    strengths, coef = solver.penalties.read(dropout, smoothing), rng.uniform(-1, 1, 10)
    monkeypatch.setattr(Solver, "start", lambda *_: coef.copy())
    steps = [
        solver.solve(likelihood, strengths, seed=rng).coef - coef
        for _ in range(repeats)
    ]
    draws = first_gradient(np.array(steps)) * 90 / 30  # a batch has 30 of the 90 rows

    def exact(rates):
        options = {
            name: params[name] for name in ("family", "noise", "trials", "scale")
        }
        arrays = y, data.X, coef[:6], data.Z, coef[6:]
        gradient = dropout_loss(*arrays, dropout=rates, **options, **index_of(family))[
            1
        ]
        for columns, strength in zip((slice(1, 6), slice(6, 10)), smoothing):
            Delta = np.diff(np.eye(len(coef[columns])), 2, axis=0)
            gradient[columns] += strength * Delta.T @ Delta @ coef[columns]
        return gradient

    def errors(rates):
        """The largest departure of the average, in standard errors."""
        spread = draws.std(axis=0) / np.sqrt(repeats)
        return np.max(np.abs(draws.mean(axis=0) - exact(rates)) / spread)

    assert errors(dropout) < 4
    assert errors((0, dropout[1])) > 4 and errors((dropout[0], 0)) > 4  # it has power
