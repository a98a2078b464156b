"""The training data, with one row for each distinct set of features."""

from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import sample_rows
from .._families import Family
from .._input.model import Data
from .._linalg.design_matrix import DesignMatrix, sum_by
from .._linalg.layout import Layout
from .._linalg.stacking import take_rows
from .._types import Array
from .pooling import averages, distinct_rows

_SMALL = 200_000  # entries of the designs; up to here, Python's overhead matters


class Problem:
    """Observations that share their features are pooled into one row.

    Attributes
    ----------
    designs, columns : lists
        Each predictor's `DesignMatrix`, and its share of the `size` coefficients.
    x, z : DesignMatrix
        Of the mean and of log gamma. The first `split` coefficients are the mean's.
    y, weight, precision : arrays of shape (rows,)
        A row's mean response, its sum of weights, and its sum of weight / scale.
    within : array of shape (rows,), or 0
        The half deviance of a row's observations about their mean.
    first, group : integer arrays
        One observation of each row, and the row of each observation.
    """

    def __init__(self, family: Family, data: Data, pool: bool = True) -> None:
        """Without `pool`, row i is observation i, as residuals need."""
        if pool and (rows := sample_rows(len(data.y))) is not None:
            pool = len(distinct_rows(family, data.take(rows))[0]) < len(rows)
        if pool:
            first, group = distinct_rows(family, data)
        else:
            first = group = np.arange(len(data.y))
        self.first, self.group, self._pool = first, group, pool
        self.designs = [
            DesignMatrix(self.pooled(matrix), groupings)
            for matrix, groupings in zip(data.designs, data.groupings, strict=True)
        ]
        self.x, self.z = self.designs[:2]
        self.layout, self.zero_model = Layout(self.designs), data.zero_model
        self.columns = self.layout.columns
        self.split, self.size = self.x.size, self.columns[-1].stop
        self.is_small = sum(x.matrix.nnz for x in self.designs) < _SMALL and all(
            len(x.groupings) < 2 for x in self.designs
        )
        self.total_weight = float(data.weight.sum())
        self.trials, self.offset = data.trials[first], data.offset[first]

        each = data.weight / data.scale
        self.weight, self.precision = sum_by(group, data.weight), sum_by(group, each)
        self.y = data.y[first]
        self.within: Any = 0.0
        if averages(family, data) and len(first) < len(group):
            # Averaging the departures from one member keeps equal responses exact.
            self.y += sum_by(group, each * (data.y - self.y[group])) / self.precision
            scatter = family.half_deviance(data.y, self.y[group], data.trials)
            self.within = sum_by(group, each * scatter)
        self.scale: Array = self.weight / self.precision

    def pooled(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """One row of the observations' matrix for each of ours."""
        return take_rows(matrix, self.first) if self._pool else matrix

    def share(self, rows: Any) -> float:
        """The share of all observations that lie in these rows."""
        return float(np.sum(self.weight[rows])) / self.total_weight
