"""Joint draws of new responses, so that a total over rows gets an honest interval."""

import numpy as np
from scipy import linalg

from .._inference.covariance import MOST_DF
from .._input.table import Table
from .._linalg.generalised import column_sizes
from .._linalg.reparametrise import from_working
from .._progress import tick
from .._types import Array
from .fitted import Fitted

_MOST_VALUES = 500_000_000  # 4 GB
_RUN = 200_000  # values that are drawn at a time
_MOST_SHIFT = 5.0  # of log gamma from its estimate; a normal tail means nothing beyond


def simulate(
    fitted: Fitted, table: Table, draws: int, rng: np.random.Generator, uncertain: bool
) -> Array:
    """(draws, rows). Each draw has its own coefficients, if `uncertain`, and its own
    effects for the levels that the fit did not see."""
    if draws * table.n > _MOST_VALUES:
        raise ValueError(
            f"{draws:,} draws of {table.n:,} rows pass the limit of {_MOST_VALUES:,} "
            "values; ask for fewer draws at a time."
        )
    designs, known = fitted.designs(table), fitted.known.read(table)
    source = _Coefficients(fitted) if uncertain else None
    unseen = [p.unseen(table, p.smoothing) for p in fitted.predictors]
    centres = source.centres if source else [p.coef for p in fitted.predictors]
    linear = np.array([M @ centre for M, centre in zip(designs, centres)])
    out = np.empty((draws, table.n))
    step = max(_RUN // max(table.n, *(M.shape[1] for M in designs)), 1)
    for start in range(0, draws, step):
        tick()
        count = min(step, draws - start)
        errors = np.zeros((len(designs), count, table.n))
        for b, drawn in enumerate(source.errors(count, rng) if source else ()):
            errors[b] += (designs[b] @ drawn).T
        for b, terms in enumerate(unseen):
            for term, _, error in terms:
                for unit, variance, df in zip(
                    term.draw_unseen(table, count, rng), *error
                ):
                    spread = _t_factor(df, count, rng)[:, None] if uncertain else 1.0
                    errors[b] += unit * np.sqrt(variance) * spread
        errors[1] = errors[1].clip(-_MOST_SHIFT, _MOST_SHIFT)
        drawn_linear = (linear[:, None] + errors).reshape(len(designs), -1)
        at = fitted.parameters(list(drawn_linear), *(np.tile(v, count) for v in known))
        out[start : start + count] = fitted.response.draw(at, rng).reshape(count, -1)
    return out


def _t_factor(df: float, count: int, rng: np.random.Generator) -> Array:
    """What turns normal draws into Student's."""
    return np.sqrt(df / rng.chisquare(df, count))


class _Coefficients:
    """The posterior that predictions use, or the sandwich covariance if the model has
    one."""

    def __init__(self, fitted: Fitted) -> None:
        normals, inference = fitted.predictive(), fitted.inference()
        self.centres = (
            [n.centre for n in normals]
            if normals
            else [p.coef for p in fitted.predictors]
        )
        self.centres[0] = fitted.mean.coef
        self._df = MOST_DF
        if inference and np.size(df := inference.estimates[0].covariance.df):
            self._df = float(np.median(df))
        if normals and not (inference and inference.robust):
            self._covariances, cross = [normal.covariance for normal in normals], None
        else:
            found = fitted.inferred()
            self._covariances = [estimate.covariance for estimate in found.estimates]
            cross = found.cross
        self._splits = np.cumsum([len(V.dense) for V in self._covariances])
        joint = linalg.block_diag(*(V.dense for V in self._covariances))
        joint += 0.0 if cross is None else cross
        size = column_sizes(joint)
        values, vectors = np.linalg.eigh(joint / size / size[:, None])
        self._root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))

    def errors(self, count: int, rng: np.random.Generator) -> list[Array]:
        """For each predictor, (columns, count) draws in the user's columns."""
        dense = self._root @ rng.normal(size=(len(self._root), count))
        mean, *others = (
            from_working(V.with_levels(own, rng), V.transform)
            for V, own in zip(self._covariances, np.split(dense, self._splits[:-1]))
        )
        return [mean * _t_factor(self._df, count, rng), *others]
