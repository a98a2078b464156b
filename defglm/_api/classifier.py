"""The same model for two classes, as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._checks import listing
from .._report.summary import Summary
from .._storage import stored
from .._types import Array
from .estimator import DEFRegressor

_SHARED = (
    *("n_features_in_", "feature_names_in_", "mean_coef_", "dropout_", "smoothing_"),
    *("edf_", "n_iter_", "converged_"),
)


class DEFClassifier(ClassifierMixin, BaseEstimator):
    """Logistic regression with tuned dropout, curves and random effects.

    It is `DEFRegressor` with the binomial family, for any two labels. A sparse `X` may
    have millions of columns.

    Parameters
    ----------
    mean : str, optional
        The formula for the log odds of the second class. The default is every column.
    noise, dropout, smoothing, offset, max_iter, tol, progress
        As in `DEFRegressor`. The second half of a pair of strengths is not used.
    covariance, cluster, weights, penalty
        As in `DEFRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels, sorted.
    regressor_ : DEFRegressor
        The fitted model of the second class's probability, for contrasts and plots.
    mean_coef_, dropout_, smoothing_, edf_, n_iter_, converged_
        Those of `regressor_`.

    Examples
    --------
    >>> from sklearn.feature_extraction.text import CountVectorizer
    >>> from sklearn.pipeline import make_pipeline
    >>> from defglm import DEFClassifier
    >>> texts = ["good tea", "bad tea", "good food", "bad food"] * 5
    >>> labels = ["yes", "no"] * 10
    >>> texts[0], texts[1] = texts[1], texts[0]  # so that no word is decisive
    >>> model = make_pipeline(CountVectorizer(), DEFClassifier()).fit(texts, labels)
    >>> model.predict(["good soup", "bad soup"]).tolist()
    ['yes', 'no']
    """

    def __init__(
        self,
        mean: str | None = None,
        *,
        noise: str = "bernoulli",
        dropout: Any = "auto",
        smoothing: Any = "auto",
        offset: str | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        progress: bool | None = None,
        covariance: str = "auto",
        cluster: str | None = None,
        weights: str = "frequency",
        penalty: Any = "auto",
    ) -> None:
        self.mean = mean
        self.noise = noise
        self.dropout = dropout
        self.smoothing = smoothing
        self.offset = offset
        self.max_iter = max_iter
        self.tol = tol
        self.progress = progress
        self.covariance = covariance
        self.cluster = cluster
        self.weights = weights
        self.penalty = penalty

    def __getstate__(self) -> dict[str, Any]:
        return stored.save(super().__getstate__(), {*vars(DEFClassifier()), *_SHARED})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(DEFClassifier()) | stored.load(state))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.classifier_tags.multi_class = True, False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a frame, an array or a sparse matrix.

        Parameters
        ----------
        X : frame, array or sparse matrix
            The features, and any column that a parameter names.
        y : array-like
            Each row's label, one of two.
        sample_weight : array-like, optional
            As in `DEFRegressor.fit`.

        Returns
        -------
        DEFClassifier
            The model itself.

        Examples
        --------
        >>> from defglm import DEFClassifier
        >>> y = ["no", "no", "no", "yes", "no", "yes", "no", "yes", "yes", "yes"]
        >>> model = DEFClassifier().fit([[x] for x in range(10)], y)
        >>> model.classes_.tolist()
        ['no', 'yes']
        """
        if y is None:
            raise ValueError(
                "This estimator requires y to be passed, but the target y is None."
            )
        name, labels = getattr(y, "name", None), column_or_1d(y, warn=True)
        check_classification_targets(labels)
        if self.mean is None and name in getattr(X, "columns", ()):
            raise ValueError(
                f"X has the response {name!r} as a column, which would predict itself; "
                "drop that column, or give a formula."
            )
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) > 2:
            raise ValueError(
                "Only binary classification is supported. y has "
                f"{listing(classes.tolist())}; for more classes use "
                "sklearn.multiclass.OneVsRestClassifier."
            )
        if len(classes) == 1:
            raise ValueError(f"y has one class, {classes[0]!r}; it needs two.")
        regressor = DEFRegressor(
            "binomial", dispersion="0", **self.get_params(deep=False)
        )
        self.regressor_, self.classes_ = regressor.fit(X, codes, sample_weight), classes
        for key in _SHARED:
            self.__dict__.pop(key, None)
            if hasattr(regressor, key):
                setattr(self, key, getattr(regressor, key))
        return self

    def decision_function(self, X: Any, *, exclude: Any = None) -> Array:
        """The log odds of the second class.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out, as in `DEFRegressor.predict`.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> from defglm import DEFClassifier
        >>> y = ["no", "no", "no", "yes", "no", "yes", "no", "yes", "yes", "yes"]
        >>> model = DEFClassifier().fit([[x] for x in range(10)], y)
        >>> (model.decision_function([[0], [9]]) > 0).tolist()
        [False, True]
        """
        check_is_fitted(self)
        fitted, table = self.regressor_._read(X, exclude)
        return fitted.at(table).theta

    def predict_proba(self, X: Any, *, exclude: Any = None) -> Array:
        """The probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out, as in `DEFRegressor.predict`.

        Returns
        -------
        ndarray of shape (rows, 2)

        Examples
        --------
        >>> from defglm import DEFClassifier
        >>> y = ["no", "no", "no", "yes", "no", "yes", "no", "yes", "yes", "yes"]
        >>> model = DEFClassifier().fit([[x] for x in range(10)], y)
        >>> model.predict_proba([[4.5]]).round(2)
        array([[0.5, 0.5]])
        """
        return special.expit(
            np.outer(self.decision_function(X, exclude=exclude), [-1, 1])
        )

    def predict(self, X: Any, *, exclude: Any = None) -> Any:
        """The more probable label.

        Parameters
        ----------
        X : frame, array or sparse matrix
            Rows with the columns that the model uses.
        exclude : str or list of str, optional
            Terms to leave out, as in `DEFRegressor.predict`.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> from defglm import DEFClassifier
        >>> y = ["no", "no", "no", "yes", "no", "yes", "no", "yes", "yes", "yes"]
        >>> model = DEFClassifier().fit([[x] for x in range(10)], y)
        >>> model.predict([[0], [9]]).tolist()
        ['no', 'yes']
        """
        second = self.decision_function(X, exclude=exclude) > 0
        return self.classes_[second.astype(np.intp)]

    def summary(self) -> Summary:
        """The report of `regressor_`.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from defglm import DEFClassifier
        >>> y = ["no", "no", "no", "yes", "no", "yes", "no", "yes", "yes", "yes"]
        >>> model = DEFClassifier().fit([[x] for x in range(10)], y)
        >>> model.summary().ratios().index.tolist()  # odds ratios
        ['Intercept', 'x0']
        """
        check_is_fitted(self)
        return self.regressor_.summary()
