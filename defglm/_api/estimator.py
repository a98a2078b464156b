"""The scikit-learn estimator. It validates, and delegates the work."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import choice, whole
from .._chunks import single_threaded_blas
from .._input.model import build, is_auto, observe
from .._input.table import Table
from .._progress import reporting
from .._report.contrasts import Averages, covariance_frame
from .._report.effects import check_level
from .._report.fitted import NO_COVARIANCE, Fitted
from .._report.quantities import Quantity
from .._report.simulation import simulate
from .._report.summary import Summary, strength_text
from .._storage import stored
from .._types import Array
from . import results, wide
from .selection import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STORED = (  # the fitted attributes that are not plain data already
    *("_fitted", "dropout_", "smoothing_"),
    *("mean_coef_", "mean_se_", "dispersion_coef_", "dispersion_se_"),
    *("zeros_coef_", "families_"),
)
_OPTIONAL = (
    *("feature_names_in_", "shape_", "power_", "mean_se_", "dispersion_se_"),
    *("zeros_coef_", "families_"),
)


_CHOSEN = (
    "The family was chosen from the data; families_ shows the comparison. Intervals "
    "and p-values take that choice as given."
)


class _OnDemand:
    """A fitted attribute that is computed when read, unless a pickle stored it."""

    def __init__(self, read: Callable[[Fitted], Any]) -> None:
        self._read = read

    def __get__(self, model: Any, owner: Any = None) -> Any:
        if model is None:
            return self
        check_is_fitted(model)  # its error is also an AttributeError
        return self._read(model._fitted)


def _errors_of_zeros(fitted: Fitted) -> pd.Series:
    if not fitted.known.zero_model:
        raise AttributeError("zeros_se_ needs a formula for the zeros.")
    return fitted.effects()[2].standard_errors()


class DEFRegressor(RegressorMixin, BaseEstimator):
    """A GLM whose mean and dispersion both vary with the features.

    In Efron's double exponential families, the variance of the response is about that
    of the plain family divided by gamma, so gamma below 1 is overdispersed. Other
    families give other shapes, and the zeros can have a formula of their own. Dropout
    and a smoothness penalty regularise every predictor.

    If `X` is a sparse matrix with over 300 columns, a predictor that is all of them
    (the default mean, or ``"."``) gets one shared dropout rate and one ridge strength,
    which is its `smoothing`. Both are tuned by cross-validation. Beyond 2,000 columns a
    fixed rate is taken to second order too, and there are no standard errors.

    Parameters
    ----------
    family : str, default "gaussian"
        With the identity link, ``"gaussian"`` or ``"student_t"``. With the logit link,
        ``"binomial"``, ``"beta_binomial"`` or ``"beta"``. With the log link,
        ``"poisson"``, ``"negative_binomial"``, ``"gamma"``, ``"tweedie"``,
        ``"lognormal"`` or ``"box_cox_t"``; the last two model the log of the median.
        In the two beta families gamma is the precision, and in the lognormal and the
        two t families it is one over a squared scale.

        ``"auto"`` fits every family that suits the values of `y`, with and without a
        model of the zeros. It keeps the simplest, unless another has a clearly better
        leave-one-out log score. Intervals take the chosen family as given.
    mean : str, optional
        The right-hand side of a formula. ``s(x)`` is a curve, ``te(x, z)`` a surface,
        and ``re(g)`` a random effect for each level. ``s(x):g`` is a curve for each
        level, and ``fixed(x)`` a linear term that is never shrunk.
        ``.`` is all other columns, and odd names go in backticks. The default is
        an intercept and every column of `X` that no other parameter names. An array's
        columns are ``x0``, ``x1``, and so on. Formulas are code: never take them from
        strangers.
    dispersion : str, default "1"
        The formula for log gamma, the logarithm of the dispersion parameter.
        ``"0"`` fixes gamma at 1, which is a plain GLM. So does a
        0/1 binomial response, which says nothing of dispersion.
    noise : {"bernoulli", "gaussian"}, default "bernoulli"
        The noise that multiplies each feature.
    dropout : "auto" or (mean, dispersion), default "auto"
        The probability of dropping a feature, or the standard deviation of Gaussian
        noise. Each half is a number, a number for each column, or ``"auto"``, which
        chooses a rate for each column by marginal likelihood. A tuned fit depends
        neither on a feature's origin nor on a factor's reference level. The zeros get
        the mean's value, unless there is a third. For the beta and t families, or with
        `zeros`, a fixed rate is taken to second order, as a ridge penalty.
    smoothing : "auto" or (mean, dispersion), default "auto"
        Lambda in ``lambda / 2 * sum(second differences ** 2)`` of each curve, and of
        each direction of a surface; for ``re()``, one over the effects' variance. Each
        half is a number, a number for each of those, or ``"auto"``.
    likelihood : {"auto", "approximate", "exact"}, default "auto"
        ``"approximate"`` takes the normalising constant as 1. ``"exact"`` is normalised
        and parameterised by the true mean. ``"auto"`` is exact where the approximation
        would bias gamma, which is at low counts and in the negative binomial, gamma and
        Tweedie families. With `zeros` it is always exact.
    uncertainty : {"auto", "fit", "none"}, default "auto"
        With ``"fit"``, `predict_interval`, `predict_distribution` and `score` allow for
        the uncertainty of both predictors. With ``"none"`` they plug the estimates in.
        ``"auto"`` is ``"fit"`` if any strength is tuned. If none is, `score` plugs in.
        So do the others under a fixed dropout rate, or for a plain GLM with over 50
        rows for each coefficient.
    shape : "auto" or float, default "auto"
        The negative binomial's: its variance is about ``(mu + mu**2 / shape) / gamma``.
        Gamma can stand in for it, so unless ``dispersion="0"`` it has a weak prior.
        For the two t families, the degrees of freedom; an estimate is at least 1.
    power : "auto" or float, default "auto"
        Tweedie's, between 1 and 2: its variance is ``scale * mu**power / gamma``. For
        Box-Cox t, the power of the transformation, of which 0 is the logarithm.
    perturb_intercept : bool, default False
        Whether the noise hits the intercepts too, as it does in the paper.
    solver : {"newton", "sgd"}, default "newton"
        Newton's method on the exact expected loss, or the paper's minibatch SGD with
        ADADELTA, which returns its best average of 1,000 iterates. SGD can settle
        well above the minimum when the noise hits a large Poisson intercept.
    trials : int or str, optional
        The binomial number of trials, or its column. `y` counts the successes.
    exposure : str, optional
        The column by which the mean is multiplied, for a log link. For Tweedie claim
        amounts, model the amount per exposure with a `scale` of 1 / exposure instead,
        or the predicted total will be too high.
    offset : str, optional
        The column that is added to the mean's linear predictor.
    scale : float or str, default 1.0
        A known factor in the variance, or its column; not for counts or shares.
    max_iter : int, optional
        The most steps: by default 200 for Newton and 50,000 for SGD.
    tol : float, optional
        The gain in the objective, for each observation, that is too small to pursue:
        by default 1e-9 in a Newton step, and 1e-5 in 8,000 SGD steps. With 0, SGD
        always takes `max_iter` steps.
    random_state : int, Generator or RandomState, optional
        Seeds SGD. Any other fit gives the same result each time.
    progress : bool, optional
        Whether to say on the standard error stream what a fit is doing. By default that
        starts after 3 seconds, unless the environment has ``DEFGLM_PROGRESS=0``.
    covariance : {"auto", "model", "robust"}, default "auto"
        How standard errors are found. ``"model"`` trusts the family. ``"robust"`` is
        the sandwich estimator (HC2). ``"auto"`` scales the model's covariance by the
        residuals, which allows for heavy tails, and turns to the sandwich if the
        variances clearly do not follow the model.
    cluster : str, optional
        The column that labels groups of dependent rows. Standard errors are then
        cluster-robust (CR2), with degrees of freedom that suit few clusters.
    weights : {"frequency", "sampling"}, default "frequency"
        What `sample_weight` means. A frequency of k equals k copies of the row.
        Sampling weights may have any scale, and imply robust errors.
    penalty : "auto" or pandas.Series, default "auto"
        The ``penalty_`` of a fitted model, to refit at its strengths without tuning.
    zeros : str, optional
        A formula for the log odds of a zero. It is for counts, and for the gamma,
        lognormal and beta families, which then accept zeros. `mean` and `dispersion`
        describe the other part of the model, and `predict` combines the two parts.
        With ``family="auto"`` it restricts the choice to such models. Without it,
        ``"auto"`` tries them too, with the mean's formula.
    zero_model : {"hurdle", "inflated"}, default "hurdle"
        In a hurdle model, `zeros` accounts for every zero. In a zero-inflated model,
        which is for counts, it accounts for those beyond the family's own.

    Attributes
    ----------
    family_ : str
        The family used.
    zeros_, zero_model_ : str or None
        The formula and the model of the zeros that were used, if any.
    families_ : pandas.DataFrame
        With ``family="auto"``, a line for each candidate: its ``family`` and
        ``zero_model``, its ``score`` (the mean log density of a row that is left out),
        the ``difference`` from the chosen one's, the standard error ``se`` of that
        difference, and its ``status``, which gives the cause of any failure.
    mean_coef_, dispersion_coef_, zeros_coef_ : pandas.Series
        The coefficients, by column name. The last needs a model of the zeros.
    mean_se_, dispersion_se_, zeros_se_ : pandas.Series
        Their standard errors, as in `summary` and `cov_params`. One is infinite if
        other columns can stand in for its own.
    dropout_, smoothing_ : (mean, dispersion)
        With a model of the zeros they have a third entry.
        The strengths used, in the form that `dropout` and `smoothing` accept. A tuned
        half is a Series if it has several columns or curves, and a number otherwise.
        Tuned rates are those whose penalty comes nearest to the tuned one, so passing
        them back gives a similar fit, but not the same.
    penalty_ : pandas.Series or "auto"
        The tuned penalty itself, by predictor and column. To reproduce the fit, pass it
        as `penalty` to a model with the same other parameters.
    shape_, power_ : float
        The value used, if the family has one.
    likelihood_ : {"approximate", "exact"}
        The likelihood used.
    objective_ : float
        What the fit minimised: the expected dropout loss plus the smoothness penalty.
        For tuned rates that loss is taken to second order, with the REML adjustment.
    loss_curve_ : ndarray
        The objective at the start, and after each Newton step or 1,000 SGD steps.
        SGD keeps the best of these points.
    log_likelihood_ : float
        Of the training data, under the normalised distribution at the estimates.
    edf_ : float
        The effective degrees of freedom of all predictors together.
    aic_ : float
        ``2 * edf_ - 2 * log_likelihood_``, which is conditional on any random effects.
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

    mean_se_ = _OnDemand(lambda fitted: fitted.effects()[0].standard_errors())
    dispersion_se_ = _OnDemand(lambda fitted: fitted.effects()[1].standard_errors())
    zeros_se_ = _OnDemand(_errors_of_zeros)
    family_ = _OnDemand(lambda fitted: fitted.family.name)
    zeros_ = _OnDemand(lambda fitted: fitted.known.zeros)
    zero_model_ = _OnDemand(lambda fitted: fitted.known.zero_model)
    penalty_ = _OnDemand(lambda fitted: fitted.penalty())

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
        covariance: str = "auto",
        cluster: str | None = None,
        weights: str = "frequency",
        penalty: Any = "auto",
        zeros: str | None = None,
        zero_model: str = "hurdle",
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
        self.covariance = covariance
        self.cluster = cluster
        self.weights = weights
        self.penalty = penalty
        self.zeros = zeros
        self.zero_model = zero_model

    def __getstate__(self) -> dict[str, Any]:
        return stored.save(super().__getstate__(), {*vars(DEFRegressor()), *_STORED})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A parameter that is newer than the pickle gets its default.
        super().__setstate__(vars(DEFRegressor()) | stored.load(state))

    def __dir__(self) -> list[str]:
        has_zeros = "zeros_coef_" in vars(self)
        return [name for name in super().__dir__() if has_zeros or name != "zeros_se_"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = self.family not in (
            "gaussian",
            "student_t",
            "auto",
        )
        tags.regressor_tags.poor_score = True  # `score` is a log-likelihood, not R^2
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a pandas or polars frame, an array or a sparse matrix.

        The model holds on to its training rows until standard errors are first needed,
        or until it is pickled. They are computed then, at the cost of a second fit.

        Parameters
        ----------
        X : frame, array or sparse matrix
            The features, and any column that a parameter names.
        y : array-like
            The response in each row, matched by position.
        sample_weight : array-like, optional
            How often each row was observed, or its sampling weight; see `weights`.

        Returns
        -------
        DEFRegressor
            The model itself.

        Examples
        --------
        >>> import pandas as pd
        >>> from defglm import DEFRegressor
        >>> rows = pd.DataFrame({"x": [0, 1, 2, 3, 4], "y": [2, 1, 6, 5, 12]})
        >>> DEFRegressor(mean="x").fit(rows, rows.y).mean_coef_.index.tolist()
        ['Intercept', 'x']
        """
        with reporting(self.progress), single_threaded_blas():
            notes, cause = self._fit(Table(X), y, sample_weight)
        for note in notes:
            warnings.warn(note, UserWarning, stacklevel=2)
        if cause:
            warnings.warn(cause, ConvergenceWarning, stacklevel=2)
        return self

    def _fit(self, table: Table, y: Any, weight: Any) -> tuple[list[str], str | None]:
        """Set the fitted attributes. Return the warnings, and any failure."""
        params = self.get_params(deep=False)
        comparison = None
        if is_auto(self.family):
            (model, data, settings, fit, _), comparison = select(
                params, table, y, weight
            )
            found = results.result(fit, model, table, data, settings, self.progress)
        else:
            model, data = build(params, table, y, weight)
            found = (wide.fit if any(model.wide) else results.dense)(
                params, model, table, data
            )
        fitted, dropout, smoothing, solution, cause = found
        known = data.trials, data.offset, data.scale
        at = fitted.parameters(fitted.linear(data.designs), *known)
        log_likelihood = float(np.sum(data.weight * fitted.log_density(data.y, at)))

        for name in _OPTIONAL:  # from an earlier fit
            self.__dict__.pop(name, None)
        self._fitted = (
            replace(fitted, warnings=[*fitted.warnings, cause]) if cause else fitted
        )
        self.n_features_in_ = len(table.names)
        if table.named:
            self.feature_names_in_ = np.array(table.names, dtype=object)
        if comparison is not None:
            self.families_ = comparison
        for name, value in fitted.family.named_values.items():
            setattr(self, f"{name}_", value)
        for p in fitted.predictors:
            setattr(self, f"{p.name}_coef_", p.series(p.coef))
        self.dropout_, self.smoothing_ = dropout, smoothing
        general = fitted.known.zero_model or not fitted.family.double
        exact = fitted.true_mean or general or self.likelihood == "exact"
        self.likelihood_ = "exact" if exact else "approximate"
        self.objective_, self.loss_curve_ = solution.objective, np.array(solution.trace)
        self.n_iter_, self.converged_ = solution.steps, cause is None
        self.edf_ = float(sum(p.edf.sum() for p in fitted.predictors))
        self.log_likelihood_ = log_likelihood
        self.aic_ = 2 * (self.edf_ - log_likelihood)
        return fitted.warnings, cause

    def _model(self, exclude: Any = None) -> Fitted:
        check_is_fitted(self)
        coefs = [
            p.from_series(getattr(self, f"{p.name}_coef_"))
            for p in self._fitted.predictors
        ]
        return self._fitted.with_coefs(coefs).without(exclude)

    def _read(self, X: Any, exclude: Any = None) -> tuple[Fitted, Table]:
        fitted = self._model(exclude)
        return fitted, Table(X, fitted.columns, hasattr(self, "feature_names_in_"))

    def predict(self, X: Any, *, exclude: Any = None) -> Array:
        """The mean of the response; for binomial data, the expected count.

        It includes any zeros. Box-Cox t often has no mean, so for that family this is
        always the median. For Student's t it is the centre, which is the median and
        also the mean if there is one. A level of ``re()`` that the fit did not see gets
        the effect 0.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out of all predictors, named as in `summary`, such as
            ``"re(school)"``. Their columns need not be in `X`. A curve that is left out
            is replaced by its average over the training rows.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> model.predict(pd.DataFrame({"x": [0.1, 0.9]})).round()
        array([32., 48.])
        """
        fitted, table = self._read(X, exclude)
        return Quantity(fitted, "mean").predict(table)

    def predict_dispersion(self, X: Any, *, exclude: Any = None) -> Array:
        """Gamma, the dispersion parameter: below 1 is overdispersed.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> model.predict_dispersion(rows[:1]).round()
        array([1.])
        """
        fitted, table = self._read(X, exclude)
        return Quantity(fitted, "dispersion").predict(table)

    def predict_zeros(self, X: Any, *, exclude: Any = None) -> Array:
        """The chance of a zero that the formula `zeros` models.

        In a hurdle model this is the whole chance of a zero. In a zero-inflated model
        it is the chance of an extra zero, and ``predict_distribution(X).pmf(0)`` adds
        the family's own.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 4000)})
        >>> y = rng.gamma(2, size=4000) * (rng.random(4000) > 0.1 + 0.8 * rows.x)
        >>> model = DEFRegressor("gamma", mean="x", zeros="s(x)").fit(rows, y)
        >>> model.predict_zeros(pd.DataFrame({"x": [0.25, 0.75]})).round(1)
        array([0.3, 0.7])
        """
        fitted, table = self._read(X, exclude)
        return Quantity(fitted, "zeros").predict(table)

    def predict_distribution(self, X: Any, *, exclude: Any = None) -> Any:
        """The distribution of a new response in each row.

        `uncertainty` says whether it allows for the error of the estimates. If it does,
        it also integrates over the effect of a new level, on the link scale. Under a
        log link its mean is then larger than `predict`. For totals over rows, use
        `simulate`.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        frozen distribution
            With the methods of those in `scipy.stats`, each giving a value for each
            row.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> model.predict_distribution(rows.iloc[[0, -1]]).sf(40).round(1)  # P(Y > 40)
        array([0. , 0.9])
        """
        fitted, table = self._read(X, exclude)
        return fitted.distribution(table)

    def predict_interval(
        self, X: Any, level: float = 0.9, *, exclude: Any = None
    ) -> pd.DataFrame:
        """An interval for a new response in each row, from `predict_distribution`.

        For counts it includes both ends, so it covers somewhat more than `level`.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        level : float, default 0.9
            The probability that the interval contains the response.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            The columns ``low`` and ``high``.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> low, high = model.predict_interval(rows, 0.9).to_numpy().T
        >>> print(np.mean((low <= y) & (y <= high)).round(1))
        0.9
        """
        level = check_level(level)
        low, high = self.predict_distribution(X, exclude=exclude).interval(level)
        return pd.DataFrame({"low": low, "high": high}, index=_index(X))

    def predict_bands(
        self, X: Any, level: float = 0.95, *, exclude: Any = None
    ) -> pd.DataFrame:
        """Pointwise confidence bands for the mean and for gamma.

        A curve's band holds its level on average along the curve, not at every point.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        level : float, default 0.95
            The probability that a band contains the truth.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            The columns ``mean``, ``mean_low``, ``mean_high``, ``dispersion``,
            ``dispersion_low`` and ``dispersion_high``. A model of the zeros adds
            ``zeros``, ``zeros_low`` and ``zeros_high``.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> band = model.predict_bands(pd.DataFrame({"x": [0.5]})).iloc[0]
        >>> print(band.mean_low < 40 < band.mean_high)
        True
        """
        fitted, table = self._read(X, exclude)
        columns: dict[str, Array] = {}
        level = check_level(level)
        for p in fitted.predictors:
            names = p.name, f"{p.name}_low", f"{p.name}_high"
            columns.update(zip(names, Quantity(fitted, p.name).band(table, level)))
        return pd.DataFrame(columns, index=_index(X))

    def predict_terms(
        self, X: Any, level: float = 0.95, *, exclude: Any = None
    ) -> pd.DataFrame:
        """Each term's effect in each row, on the link scale.

        Curves are centred on the training rows, and the term ``"Intercept"`` contains
        their average. A row's effects add up to its linear predictor, without any
        offset or exposure.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        level : float, default 0.95
            The probability that ``low`` and ``high`` enclose the effect.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            A line for each row and term: ``row`` (counted from 0), ``predictor``,
            ``term``, ``effect``, ``se``, ``low`` and ``high``.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> model.predict_terms(rows[:1])["term"].tolist()
        ['Intercept', 's(x)', 'Intercept']
        """
        fitted, table = self._read(X, exclude)
        frames = [
            f for e in fitted.effects() for f in e.terms(table, check_level(level))
        ]
        columns = ["row", "predictor", "term", "effect", "se", "low", "high"]
        return pd.concat(frames or [pd.DataFrame(columns=columns)], ignore_index=True)

    def simulate(
        self, X: Any, draws: int, random_state: Any = None, *, exclude: Any = None
    ) -> Array:
        """Joint draws of new responses, such as for an interval on their total.

        The rows of one draw share its coefficients, and the effects of its new groups.
        With ``uncertainty="none"`` the coefficients are the estimates. Given those, the
        rows are independent: `cluster` widens the coefficients' errors and nothing
        else.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        draws : int
            How many times to draw all the rows.
        random_state : int, Generator or RandomState, optional
            Seeds the draws.
        exclude : str or list of str, optional
            Terms to leave out, as in `predict`.

        Returns
        -------
        ndarray of shape (draws, rows)

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> totals = model.simulate(rows, 200, random_state=0).sum(axis=1)
        >>> np.quantile(totals, [0.05, 0.95]).round(-3)
        array([79000., 81000.])
        """
        fitted, table = self._read(X, exclude)
        draws, rng = (
            whole("draws", draws, 1, 10**8),
            np.random.default_rng(random_state),
        )
        with reporting(self.progress):
            return simulate(fitted, table, draws, rng, self.uncertainty != "none")

    def contrast(
        self,
        A: Any,
        B: Any,
        of: str = "mean",
        scale: str = "difference",
        level: float = 0.95,
    ) -> pd.Series:
        """The average prediction on the rows A, against that on the rows B.

        Parameters
        ----------
        A, B : frame, array or sparse matrix
            Usually the same rows under two treatments. They must have the same number
            of rows, unless one has a single row. A new level of ``re()`` has the effect
            0.
        of : {"mean", "dispersion", "zeros"}, default "mean"
            Whether to average `predict`, gamma, or `predict_zeros`.
        scale : {"difference", "ratio"}, default "difference"
            A minus B, or A divided by B.
        level : float, default 0.95
            The probability that the interval contains the true contrast.

        Returns
        -------
        pandas.Series
            ``estimate`` is what the model's predictions give. ``se``, ``low``, ``high``
            and ``p_value`` describe the contrast without shrinkage, so they hold for
            any true effect. The two agree if every term is in ``fixed()``.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> found = model.contrast(rows.assign(x=0.75), rows.assign(x=0.25))
        >>> print(found.estimate.round(), found.p_value < 0.001)
        10.0 True
        """
        (fitted, first), (_, second) = self._read(A), self._read(B)
        return Averages(fitted, of, check_level(level)).contrast(first, second, scale)

    def marginal_effects(
        self, X: Any, of: str = "mean", level: float = 0.95
    ) -> pd.DataFrame:
        """Each feature's average effect on the prediction, over the rows X.

        For a number this is the average slope, through every term that uses it. For a
        factor it is each level's `contrast` with the first. Dates and the groupings in
        ``re()`` are left out.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        of : {"mean", "dispersion", "zeros"}, default "mean"
            Whether the prediction is `predict`, gamma, or `predict_zeros`.
        level : float, default 0.95
            The probability that an interval contains the true effect.

        Returns
        -------
        pandas.DataFrame
            The entries of a `contrast` as columns, indexed as in ``x`` and ``g[T.b]``.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> slope = model.marginal_effects(rows).loc["x"]
        >>> print(slope.low < 20 < slope.high)
        True
        """
        fitted, table = self._read(X)
        return Averages(fitted, of, check_level(level)).marginal_effects(table)

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance of the coefficients, which every interval comes from.

        It describes the coefficients as `summary` reports them: unshrunk, and with the
        curves centred.

        Returns
        -------
        pandas.DataFrame
            Indexed both ways by predictor and column.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> model.cov_params().loc["dispersion", "dispersion"].round(3)
        column     Intercept
        column
        Intercept      0.001
        """
        return covariance_frame(self._model())

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log density of `y` under the model's predictions. Higher is better.

        `uncertainty` says whether that density allows for the error of the estimates.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        y : array-like
            The response in each row.
        sample_weight : array-like, optional
            The weight of each row in the mean.

        Returns
        -------
        float

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> round(model.score(rows, y), 1)
        -3.3
        """
        fitted, table = self._read(X)
        forecast = (
            (fitted.at(table), None) if fitted.plug_in_score else fitted.forecast(table)
        )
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

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> print(model.residuals(rows, y, random_state=0).std().round(1))
        1.0
        """
        fitted, table = self._read(X)
        at, (y, _) = fitted.at(table), observe(fitted.known, table, y, None)
        return fitted.response.residuals(y, at, random_state)

    def summary(self) -> Summary:
        """A report that prints as text and displays in Jupyter.

        Returns
        -------
        Summary
            Its ``coefficients``, ``curves``, ``groups`` and ``terms`` are data frames.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> model.summary().terms["term"].tolist()
        ['s(x)']
        """
        fitted = self._model()
        family, varies = fitted.family, len(fitted.dispersion.coef) > 0
        double = varies and family.double and family.location == "mean"
        dropout, inference = strength_text(self.dropout_), fitted.inference()
        terms = [term for p in fitted.predictors for term in p.design.terms[1:]]
        aic = "Conditional AIC" if any(term.is_grouping for term in terms) else "AIC"
        facts = {  # an empty fact is left out
            "Family": f"double {family.name}" if double else family.name,
            "Zeros": fitted.known.zero_model or "",
            "Likelihood": self.likelihood_ if family.has_constant and varies else "",
            **{k.title(): f"{value:.3g}" for k, value in family.named_values.items()},
            "Effective sample size"
            if self.weights == "sampling"
            else "Observations": f"{fitted.total_weight:,.10g}",
            "Dropout": dropout and f"{fitted.noise} noise, {dropout}",
            "Smoothing": strength_text(self.smoothing_) if terms else "",
            "Standard errors": inference.method
            if inference
            else "none, for so many columns",
            "Log-likelihood": f"{self.log_likelihood_:.1f}",
            aic: f"{self.aic_:.1f}, with {self.edf_:.1f} degrees of freedom",
        }
        if inference is None:
            return Summary(facts, [], [*fitted.warnings, NO_COVARIANCE])
        notes = fitted.warnings + inference.warnings
        if hasattr(self, "families_"):
            notes.insert(0, _CHOSEN)
        return Summary(facts, fitted.effects(), notes, family.gamma_note)

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draw each term's centred effect and band on the link scale.

        Parameters
        ----------
        ax : sequence of Axes, optional
            One for each curve, surface or grouping, the mean's first, and then one for
            each predictor that has linear terms. By default, those of a new figure.
        level : float, default 0.95
            The probability that a band contains the effect.

        Returns
        -------
        ndarray of Axes

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> [curve_axes] = model.plot()
        """
        from .._report.plots import plot_terms

        return plot_terms(self._model().effects(), check_level(level), ax)

    def plot_diagnostic(
        self,
        X: Any,
        y: Any,
        kind: str = "worm",
        ax: Axes | None = None,
        random_state: Any = None,
    ) -> Axes:
        """Draw a ``"worm"``, ``"qq"``, ``"pit"`` or ``"rootogram"`` plot.

        Grey is a pointwise 95% band for a model that is right.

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

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from defglm import DEFRegressor
        >>> rng = np.random.default_rng(0)
        >>> rows = pd.DataFrame({"x": np.linspace(0, 1, 2000)})
        >>> y = rng.poisson(30 + 20 * rows.x)
        >>> model = DEFRegressor("poisson", mean="s(x)").fit(rows, y)
        >>> ax = model.plot_diagnostic(rows, y, "rootogram")
        """
        from .._report import diagnostics

        if choice("kind", kind, diagnostics.KINDS) == "rootogram":
            fitted, table = self._read(X)
            family, at = fitted.response, fitted.at(table)
            y, _ = observe(fitted.known, table, y, None)
            if not family.counts:
                raise ValueError("A rootogram is for counts; try kind='worm' or 'pit'.")
            return diagnostics.rootogram(family.distribution(at), y, ax)
        return diagnostics.residual_plot(kind, self.residuals(X, y, random_state), ax)


def _index(X: Any) -> pd.Index | None:
    return X.index if isinstance(X, pd.DataFrame) else None
