"""One predictor of the unshrunk fit: from its information to its covariance."""

import numpy as np
from scipy import linalg, sparse

from .._linalg.arrow import Arrow
from .._linalg.design_matrix import DesignMatrix
from .._linalg.generalised import GeneralisedInverse
from .._linalg.reparametrise import from_working, to_working
from .._optimize.penalties import Block
from .._optimize.reml import Quadratic
from .._types import Array
from .covariance import Covariance
from .identification import averaging_error, identify
from .significance import Reference, ScoreTests, wald_test


class Linearised:
    """A predictor's loss to second order, and the map to its reported coefficients.

    Attributes
    ----------
    V : the inverse of the penalised information, in the working columns.
    reported : (m, m), from those to the reported coefficients of the centred columns.
    """

    def __init__(
        self,
        block: Block,
        x: DesignMatrix,
        quadratic: Quadratic,
        P: Arrow,
        coef: Array,
        transform: Array | None,
        users: tuple[sparse.csr_array, Array],
    ) -> None:
        """`users` are the user's design matrix and the rows' weights."""
        self.block, self.x, self.quadratic, self.P, self.coef = (
            block,
            x,
            quadratic,
            P,
            coef,
        )
        self.V = GeneralisedInverse(quadratic.information + P)
        self.leverage = quadratic.weights * x.variances(self.V.factored)
        self._transform, m, k = transform, block.dense, len(block.design.linear.names)
        whole = np.eye(m)
        if transform is not None:
            whole[: len(transform), : len(transform)] = transform
        self._centring = whole[:k, :k]
        self._shift = linalg.block_diag(np.eye(k), whole[k:, k:])[:m, :m]
        if not np.array_equal(self._shift, np.eye(m)):
            x = DesignMatrix(to_working(users[0], self._centring), x.groupings)
        self._gram, self._rows = x.gram(users[1]).dense, float(users[1].sum())
        self._mapping, self._overlaps = mapping, _ = identify(block, self._gram)
        self.reported = self._shift if mapping is None else mapping @ self._shift
        self.identify = None
        if mapping is not None:  # it moves nothing out of the linear columns
            self.identify = mapping.copy()
            self.identify[:k, k:] = self._centring @ mapping[:k, k:]
        if self.V.ties:
            quadratic = quadratic.decoupled(coef, P, quadratic.posterior(P))
        self.scores = ScoreTests(
            block, quadratic.information, P, quadratic.gradient, coef
        )

    @property
    def users_coef(self) -> Array:
        return from_working(self.coef, self._transform)

    def contrasts(self, columns: slice) -> Array:
        """The user's reported linear coefficients, as functions of the working ones."""
        rows = self._centring[columns] @ self.reported[: len(self._centring)]
        return np.pad(rows, ((0, 0), (0, len(self.V.own))))

    def averaging_error(self) -> Array | float:
        if self._mapping is None:
            return 0.0
        coef = self.reported @ self.coef[: self.block.dense]
        return averaging_error(self.block, self._gram, self._rows, self._mapping, coef)

    def prior_share(self, levels: bool = True) -> Array:
        """V P V in whitened coordinates, with or without the prior of the levels."""
        P = self.P if levels else Arrow.of(self.P.dense, 0 * self.P.last)
        return self.V.whitened(P)[0]

    def covariance(
        self, dense: Array, factor: float, df: Array, level_df: float
    ) -> Covariance:
        """From the working columns' `dense` part. The rows' variance is `factor` times
        the model's."""
        R, V = self.reported, self.V
        own = V.own * (factor + (1 - factor) * V.own * self.P.last)
        slopes = np.linalg.solve(self._shift.T, V.slopes.T).T
        centring = self._centring if self._transform is not None else None
        return Covariance(
            R @ dense @ R.T,
            slopes,
            own,
            centring,
            df,
            level_df,
            R @ V.null,
            1 / V.size,
            ties=V.ties,
        )

    def tests(
        self, covariance: Covariance, meat: Array, factor: float, sandwich: bool
    ) -> dict[str, tuple[float, float]]:
        """Of each term but the intercept. `meat` is the variance of the reduced
        score."""
        design, out = self.block.design, {}
        reported = from_working(self.users_coef, self.identify)
        for name, term, columns in design.spans[design.intercept :]:
            if columns.stop == columns.start:
                continue
            if term is design.linear:
                out[name] = wald_test(covariance, reported, columns, sandwich)
            elif columns.start >= self.block.dense:
                out[name] = self.scores.of_levels(columns, factor, covariance.level_df)
            elif term.ties_columns:
                df = float(np.median(np.asarray(covariance.df)[columns]))
                out[name] = self.scores.of_dense(
                    columns, self._overlaps, meat, Reference(df, sandwich)
                )
            else:  # a sandwich cannot test as many levels as it has clusters
                scaled, reference = (
                    factor * self.scores.information,
                    Reference(covariance.level_df),
                )
                out[name] = self.scores.of_dense(columns, [], scaled, reference)
        return out
