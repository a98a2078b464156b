"""The scikit-learn estimator. It validates, and delegates the work."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import choice
from .._chunks import serial_algebra
from .._fit import cautions, fitting
from .._fit.problem import to_gamma
from .._fit.solving import make_solver
from .._input.model import build, observe
from .._input.table import Table
from .._kernels.jit import Array
from .._progress import reporting
from .._report.effects import normal_quantile, predictors
from .._report.summary import Summary, strength_text
from . import stored
from .fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNCERTAINTIES = ("auto", "fit", "none")
_INDICES = ("shape", "power")
_STORED = (  # the fitted attributes that are not plain data already
    *("_fitted", "dropout_", "smoothing_"),
    *("mean_coef_", "mean_se_", "dispersion_coef_", "dispersion_se_"),
)


class DEFRegressor(RegressorMixin, BaseEstimator):
    """A GLM whose mean and dispersion both vary with the features.

    The response follows one of Efron's double exponential families. Its variance is
    about that of the plain family divided by gamma, so gamma below 1 is overdispersed.
    Dropout and a smoothness penalty regularise both predictors.

    Parameters
    ----------
    family : str, default "gaussian"
        ``"gaussian"``, ``"binomial"`` (logit link), or with the log link ``"poisson"``,
        ``"negative_binomial"``, ``"gamma"`` or ``"tweedie"``. Gamma has the log link.
    mean : str, optional
        The right-hand side of a formula. ``s(x)`` is a curve, ``te(x, z)`` a surface,
        and ``re(g)`` a shrunken effect for each level; ``s(x):g`` is a curve for each
        level. ``.`` is all other columns, and odd names go in backticks. The default is
        an intercept and every column of `X` that no other parameter names. An array's
        columns are ``x0``, ``x1``, and so on. Formulas are code: never take them from
        strangers.
    dispersion : str, default "1"
        The same for log gamma. ``"0"`` fixes gamma at 1, which is a plain GLM. So does
        a 0/1 binomial response, which says nothing of dispersion.
    noise : {"bernoulli", "gaussian"}, default "bernoulli"
        The noise that multiplies each feature.
    dropout : "auto" or (mean, dispersion), default "auto"
        The probability of dropping a feature, or the standard deviation of Gaussian
        noise. Each half is a number, a number for each column, or ``"auto"``, which
        chooses a rate for each column by marginal likelihood. Tuned noise hits a linear
        feature about its median, so that its origin does not matter.
    smoothing : "auto" or (mean, dispersion), default "auto"
        Lambda in ``lambda / 2 * sum(second differences ** 2)`` of each curve, and of
        each direction of a surface; for ``re()``, one over the effects' variance. Each
        half is a number, a number for each of those, or ``"auto"``.
    likelihood : {"auto", "approximate", "exact"}, default "auto"
        ``"approximate"`` takes the normalising constant as 1. ``"exact"`` is normalised
        and parameterised by the true mean. ``"auto"`` is exact where the approximation
        would bias gamma, which is at low counts and in the last three families.
    uncertainty : {"auto", "fit", "none"}, default "auto"
        With ``"fit"``, `predict_interval`, `predict_distribution` and `score` allow for
        the uncertainty of both predictors. With ``"none"`` they plug the estimates in.
        ``"auto"`` is ``"fit"`` if any strength is tuned.
    shape : "auto" or float, default "auto"
        The negative binomial's: its variance is about ``(mu + mu**2 / shape) / gamma``.
        Gamma can stand in for it, so unless ``dispersion="0"`` it has a weak prior.
    power : "auto" or float, default "auto"
        Tweedie's, between 1 and 2: its variance is ``scale * mu**power / gamma``.
    perturb_intercept : bool, default False
        Whether the noise hits the intercepts too, as it does in the paper.
    solver : {"newton", "sgd"}, default "newton"
        Newton's method on the exact expected loss, or the paper's minibatch SGD with
        ADADELTA, which returns the average of its last 1,000 iterates. SGD can settle
        well above the minimum when the noise hits a large Poisson intercept.
    trials : int or str, optional
        The binomial number of trials, or its column. `y` counts the successes.
    exposure : str, optional
        The column by which the mean is multiplied, for a log link.
    offset : str, optional
        The column that is added to the mean's linear predictor.
    scale : float or str, default 1.0
        The known factor in a Gaussian, gamma or Tweedie variance, or its column.
    max_iter : int, optional
        The most steps: by default 200 for Newton and 50,000 for SGD.
    tol : float, optional
        The gain in the objective, for each observation, that is too small to pursue:
        by default 1e-9 in a Newton step, and 1e-5 in 8,000 SGD steps. With 0, SGD
        always takes `max_iter` steps.
    random_state : int, Generator or RandomState, optional
        Seeds SGD. Nothing else in a fit is random.
    progress : bool, optional
        Whether to say on the standard error stream what a fit is doing. By default that
        starts after 3 seconds, unless the environment has ``DEFGLM_PROGRESS=0``.

    Attributes
    ----------
    mean_coef_, dispersion_coef_ : pandas.Series
        The coefficients, by column name.
    mean_se_, dispersion_se_ : pandas.Series
        Their standard errors, for independent rows, with the penalties read as priors.
        Infinite for a coefficient that can be traded against others at no cost.
    dropout_, smoothing_ : (mean, dispersion)
        The strengths used, in the form that `dropout` and `smoothing` accept. A tuned
        half is a Series if it has several columns or curves, and a number otherwise.
        Rates tuned on centred features are given as their match on the raw ones.
        Where counts send gamma to 0 these rates may have no optimum. The fit then keeps
        the tuned priors, and passing the rates back gives another fit.
    shape_, power_ : float
        The value used, if the family has one.
    likelihood_ : {"approximate", "exact"}
        The likelihood used.
    objective_ : float
        The expected dropout loss plus the smoothness penalty, at the fit.
    loss_curve_ : ndarray
        The objective at the start, and after each Newton step or 1,000 SGD steps.
        SGD keeps the best of these points.
    log_likelihood_ : float
        Of the training data, under the normalised distribution at the estimates.
    edf_ : float
        The effective degrees of freedom of the mean and the dispersion together.
    aic_ : float
        ``2 * edf_ - 2 * log_likelihood_``.
    n_iter_ : int
        The steps of the last solve.
    converged_ : bool
        If false, a ``ConvergenceWarning`` gave the cause.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from defglm import DEFRegressor, double_poisson
    >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 4000)})
    >>> y = double_poisson(30 + 20 * rows.x, np.exp(1 - 2 * rows.x)).rvs(random_state=0)
    >>> model = DEFRegressor("poisson", mean="s(x)", dispersion="s(x)").fit(rows, y)
    >>> ends = pd.DataFrame({"x": [0.1, 0.9]})
    >>> model.predict(ends).round()
    array([32., 48.])
    >>> model.predict_dispersion(ends) < 1
    array([False,  True])
    """

    def __init__(
        self,
        family: str = "gaussian",
        mean: str | None = None,
        dispersion: str | None = "1",
        *,
        noise: str = "bernoulli",
        dropout: Any = "auto",
        smoothing: Any = "auto",
        likelihood: str = "auto",
        perturb_intercept: bool = False,
        solver: str = "newton",
        trials: int | str | None = None,
        exposure: str | None = None,
        offset: str | None = None,
        scale: float | str = 1.0,
        max_iter: int | None = None,
        tol: float | None = None,
        random_state: Any = None,
        uncertainty: str = "auto",
        shape: float | str = "auto",
        power: float | str = "auto",
        progress: bool | None = None,
    ) -> None:
        self.family = family
        self.mean = mean
        self.dispersion = dispersion
        self.noise = noise
        self.dropout = dropout
        self.smoothing = smoothing
        self.likelihood = likelihood
        self.perturb_intercept = perturb_intercept
        self.solver = solver
        self.trials = trials
        self.exposure = exposure
        self.offset = offset
        self.scale = scale
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.uncertainty = uncertainty
        self.shape = shape
        self.power = power
        self.progress = progress

    def __getstate__(self) -> dict[str, Any]:
        return stored.save(super().__getstate__(), {*vars(DEFRegressor()), *_STORED})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A parameter that is newer than the pickle gets its default.
        super().__setstate__(vars(DEFRegressor()) | stored.load(state))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = self.family != "gaussian"
        tags.regressor_tags.poor_score = True  # `score` is a log-likelihood, not R^2
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a pandas or polars frame, an array or a sparse matrix.

        `y` and `sample_weight` are matched to the rows by position. A weight of k
        equals k copies of the row, so do not scale the weights to sum to one.

        Parameters
        ----------
        X : frame, array or sparse matrix
            The features, and any column that a parameter names.
        y : array-like
            The response in each row.
        sample_weight : array-like, optional
            How often each row was observed.

        Examples
        --------
        >>> DEFRegressor("poisson", mean="x").fit(rows, y).mean_coef_.index.tolist()
        ['Intercept', 'x']
        """
        with reporting(self.progress), serial_algebra():
            notes, failure = self._fit(Table(X), y, sample_weight)
        for note in notes:
            warnings.warn(note, UserWarning, stacklevel=2)
        if failure:
            warnings.warn(failure, ConvergenceWarning, stacklevel=2)
        return self

    def _fit(self, table: Table, y: Any, weight: Any) -> tuple[list[str], str | None]:
        """Sets the fitted attributes. Returns the cautions, and any failure."""
        params = self.get_params(deep=False)
        uncertainty = choice("uncertainty", self.uncertainty, _UNCERTAINTIES)
        model, data = build(params, table, y, weight)
        solver = make_solver(params, model)
        penalties = solver.penalties
        wanted = penalties.read(self.dropout, self.smoothing)
        uncertain = uncertainty == "fit" or (uncertainty == "auto" and not wanted.fixed)
        fit = fitting.fit(
            model.known.family,
            data,
            solver,
            wanted,
            self.likelihood,
            uncertain,
            self.random_state,
        )
        problem, solution = fit.solved.problem, fit.solved.solution
        smoothed = bool(np.isnan(wanted.smoothing[penalties.blocks[0].curves]).any())
        notes = cautions.cautions(fit, model.mean, table, data, smoothed)
        failure = cautions.failure(fit, data)
        share = data.weight / problem.total_weight
        mean, dispersion = predictors(fit, penalties, [share @ data.X, share @ data.Z])
        fitted = Fitted(
            replace(model.known, family=problem.family),
            mean,
            dispersion,
            table.names,
            self.noise,
            fit.solved.exact,
            problem.total_weight,
            [*notes, failure] if failure else notes,
        )
        at = fitted.parameters(data.X, data.Z, data.trials, data.offset, data.scale)
        log_likelihood = float(np.sum(data.weight * fitted.log_density(data.y, at)))

        for name in ("feature_names_in_", *(f"{index}_" for index in _INDICES)):
            if hasattr(self, name):  # from an earlier fit
                delattr(self, name)
        self._fitted, self.n_features_in_ = fitted, len(table.names)
        if table.named:
            self.feature_names_in_ = np.array(table.names, dtype=object)
        if fitted.family.index:
            setattr(self, f"{fitted.family.index.name}_", fitted.family.value)
        self.mean_coef_, self.mean_se_ = mean.series()
        self.dispersion_coef_, self.dispersion_se_ = dispersion.series()
        self.dropout_, self.smoothing_ = penalties.write(
            fit.strengths, self.dropout, self.smoothing
        )
        exact = fitted.exact or self.likelihood == "exact"
        self.likelihood_ = "exact" if exact else "approximate"
        self.objective_, self.loss_curve_ = solution.objective, np.array(solution.trace)
        self.n_iter_, self.converged_ = solution.steps, failure is None
        self.edf_ = float(mean.posterior.edf.sum() + dispersion.posterior.edf.sum())
        self.log_likelihood_, self.aic_ = (
            log_likelihood,
            2 * (self.edf_ - log_likelihood),
        )
        return notes, failure

    def _read(self, X: Any) -> tuple[Fitted, Table]:
        check_is_fitted(self)
        # A user may have edited the public coefficients.
        mean = replace(self._fitted.mean, coef=self.mean_coef_.to_numpy())
        dispersion = replace(
            self._fitted.dispersion, coef=self.dispersion_coef_.to_numpy()
        )
        fitted = replace(self._fitted, mean=mean, dispersion=dispersion)
        return fitted, Table(X, fitted.columns, hasattr(self, "feature_names_in_"))

    def predict(self, X: Any) -> Array:
        """The mean of the response; for binomial data, the expected count.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.

        Examples
        --------
        >>> model.predict(ends).round()
        array([32., 48.])
        """
        fitted, table = self._read(X)
        trials, offset, _ = fitted.known.read(table)
        theta = fitted.mean.design.matrix(table) @ fitted.mean.coef + offset
        return fitted.family.mean(theta, trials)

    def predict_dispersion(self, X: Any) -> Array:
        """Gamma: below 1 is overdispersed, and above 1 underdispersed.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.

        Examples
        --------
        >>> model.predict_dispersion(ends) < 1
        array([False,  True])
        """
        fitted, table = self._read(X)
        return to_gamma(fitted.dispersion.design.matrix(table) @ fitted.dispersion.coef)

    def predict_distribution(self, X: Any) -> Any:
        """The distribution of a new response in each row, frozen as in `scipy.stats`.

        `uncertainty` says whether it allows for what the fit does not know.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.

        Examples
        --------
        >>> model.predict_distribution(ends).sf(40).round(1)  # P(Y > 40)
        array([0. , 0.8])
        """
        fitted, table = self._read(X)
        return fitted.distribution(table)

    def predict_interval(self, X: Any, level: float = 0.9) -> pd.DataFrame:
        """The ``low`` and ``high`` ends of an interval for a new response in each row.

        For counts it includes both ends, so it covers somewhat more than `level`.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        level : float, default 0.9
            The probability that the interval holds the response.

        Examples
        --------
        >>> low, high = model.predict_interval(rows, 0.9).to_numpy().T
        >>> print(np.mean((low <= y) & (y <= high)).round(1))
        0.9
        """
        normal_quantile(level)
        low, high = self.predict_distribution(X).interval(float(level))
        return pd.DataFrame({"low": low, "high": high}, index=_index(X))

    def predict_bands(self, X: Any, level: float = 0.95) -> pd.DataFrame:
        """Pointwise bands for the mean and for gamma.

        The columns are ``mean``, ``mean_low``, ``mean_high``, ``dispersion``,
        ``dispersion_low`` and ``dispersion_high``.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        level : float, default 0.95
            The probability that a band holds the truth at a given row.

        Examples
        --------
        >>> bands = model.predict_bands(ends)
        >>> (bands["dispersion_high"] < 1).tolist()  # clearly overdispersed?
        [False, True]
        """
        fitted, table = self._read(X)
        trials, offset, _ = fitted.known.read(table)
        links = (lambda eta: fitted.family.mean(eta + offset, trials)), to_gamma
        columns = {}
        for predictor, M, link in zip(fitted.predictors, fitted.designs(table), links):
            etas = M @ predictor.coef, *predictor.ends(M, table, level)
            for suffix, eta in zip(("", "_low", "_high"), etas, strict=True):
                columns[predictor.name + suffix] = link(eta)
        return pd.DataFrame(columns, index=_index(X))

    def predict_terms(self, X: Any, level: float = 0.95) -> pd.DataFrame:
        """Each term's effect in each row, on the link scale.

        A long frame: ``row`` (counted from 0), ``predictor``, ``term``, ``effect``,
        ``se``, ``low`` and ``high``. Curves are centred on the training rows, and the
        term ``"Intercept"`` holds their average. So a row's effects add up to its
        linear predictor, without any offset or exposure.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        level : float, default 0.95
            The probability that ``low`` and ``high`` enclose the effect.

        Examples
        --------
        >>> terms = model.predict_terms(ends).query("predictor == 'mean'")
        >>> np.exp(terms.groupby("row")["effect"].sum()).round().tolist()
        [32.0, 48.0]
        """
        fitted, table = self._read(X)
        normal_quantile(level)
        frames = [f for p in fitted.predictors for f in p.effects(table, level)]
        columns = ["row", "predictor", "term", "effect", "se", "low", "high"]
        return pd.concat(frames or [pd.DataFrame(columns=columns)], ignore_index=True)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log density of `y` under `predict_distribution`.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        y : array-like
            The response in each row.
        sample_weight : array-like, optional
            How often each row was observed.

        Examples
        --------
        >>> plain = DEFRegressor("poisson", "s(x)", dispersion="0").fit(rows, y)
        >>> model.score(rows, y) > plain.score(rows, y)
        True
        """
        fitted, table = self._read(X)
        forecast = fitted.forecast(table)
        y, weight = observe(fitted.known, table, y, sample_weight)
        density = fitted.log_density(y, *forecast)
        return float(np.average(density[weight > 0], weights=weight[weight > 0]))

    def residuals(self, X: Any, y: Any, random_state: Any = None) -> Array:
        """Randomised quantile residuals: standard normal if the model is right.

        They plug the estimates in, as suits the training rows.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        y : array-like
            The response in each row.
        random_state : int, Generator or RandomState, optional
            Seeds the randomisation of a count's residual.

        Examples
        --------
        >>> print(model.residuals(rows, y, random_state=0).std().round(1))
        1.0
        """
        fitted, table = self._read(X)
        at, (y, _) = fitted.at(table), observe(fitted.known, table, y, None)
        return fitted.family.residuals(y, at, random_state)

    def summary(self) -> Summary:
        """A report that prints as text and displays in Jupyter.

        Its ``coefficients``, ``curves`` and ``terms`` attributes are data frames.

        Examples
        --------
        >>> model.summary().terms["predictor"].tolist()
        ['mean', 'dispersion']
        """
        check_is_fitted(self)
        fitted = self._fitted
        family, varies = fitted.family, len(self.dispersion_coef_) > 0
        dropout = strength_text(self.dropout_)
        curves = any(predictor.design.curves for predictor in fitted.predictors)
        facts = {  # an empty fact is left out
            "Family": f"double {family.name}" if varies else family.name,
            "Likelihood": self.likelihood_ if family.has_constant and varies else "",
            **(
                {family.index.name.title(): f"{family.value:.3g}"}
                if family.index
                else {}
            ),
            "Observations": f"{fitted.total_weight:,.10g}",
            "Dropout": dropout and f"{fitted.noise} noise, {dropout}",
            "Smoothing": strength_text(self.smoothing_) if curves else "",
            "Log-likelihood": f"{self.log_likelihood_:.1f}",
            "AIC": f"{self.aic_:.1f}, with {self.edf_:.1f} degrees of freedom",
        }
        return Summary(facts, fitted.predictors, fitted.cautions)

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draw each term's centred effect and band on the link scale.

        `ax` is a sequence of matplotlib axes: one for each curve, surface or grouping,
        the mean's first, and then one for each predictor that has linear terms.
        Returns the axes.

        Parameters
        ----------
        ax : sequence of Axes, optional
            By default, those of a new figure.
        level : float, default 0.95
            The probability that a band holds the effect at a given point.

        Examples
        --------
        >>> mean_axes, dispersion_axes = model.plot()
        """
        from .._report.plots import plot_terms

        check_is_fitted(self)
        return plot_terms(self._fitted.predictors, level, ax)

    def plot_diagnostic(
        self,
        X: Any,
        y: Any,
        kind: str = "worm",
        ax: Axes | None = None,
        random_state: Any = None,
    ) -> Axes:
        """Draw a ``"worm"``, ``"qq"``, ``"pit"`` or ``"rootogram"`` plot.

        Returns its axes. Grey is a pointwise 95% band for a model that is right.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        y : array-like
            The response in each row.
        kind : str, default "worm"
        ax : Axes, optional
            By default, those of a new figure.
        random_state : int, Generator or RandomState, optional
            Seeds the randomisation of a count's residual.

        Examples
        --------
        >>> ax = model.plot_diagnostic(rows, y, "rootogram")
        """
        from .._report import diagnostics

        if choice("kind", kind, diagnostics.KINDS) == "rootogram":
            fitted, table = self._read(X)
            family, at = fitted.family, fitted.at(table)
            y, _ = observe(fitted.known, table, y, None)
            if not family.counts:
                raise ValueError("A rootogram is for counts; try kind='worm' or 'pit'.")
            return diagnostics.rootogram(family.distribution(at), y, ax)
        return diagnostics.residual_plot(kind, self.residuals(X, y, random_state), ax)


def _index(X: Any) -> pd.Index | None:
    return X.index if isinstance(X, pd.DataFrame) else None
