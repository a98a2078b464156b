"""The expected dropout loss, with its gradient and Hessian: the one loop over rows.

A row costs ``G D - weight * log(gamma) / 2``, where G is the expected gamma and D the
expected half deviance.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .jit import ONE, ZERO, call, callback, inner, kernel, unsigned
from .moments import expected_exp, expected_square
from .softplus import expected_softplus
from .tiles import TILE_SIZE, Rows, Sparse, Tile

_EXPECTATIONS = {
    "square": expected_square,
    "exp": expected_exp,
    "softplus": expected_softplus,
}
_MOST_PAIRS = 2**17  # second derivatives in a tile, to fit the second-level cache


@cache
def expectation(function: str) -> Any:
    """The compiled expectation of a function, whose `address` `evaluate` takes."""
    row, slots = np.empty(1), np.empty((1, 1))
    tile = Tile(slots, slots, row, row, row, slots, np.empty((1, 1, 1)))
    return callback(_EXPECTATIONS[function], tile, 0, 0, True)


@inner
def _load(
    matrix: Sparse, start: int, m: int, coef: Array, variance: Array, tile: Tile
) -> int:
    """Add m rows of the matrix to eta, fill in their slots, and return how many.

    Short rows are padded with zeros. Without noise, when `variance` is empty, the loss
    depends on eta alone, and one empty slot stands for every entry.
    """
    indptr, indices, data, _ = matrix
    noisy, k = len(variance) > 0, ONE
    for row in range(unsigned(start), unsigned(start + m * noisy)):
        width = unsigned(indptr[row + ONE]) - unsigned(indptr[row])
        k = width if width > k else k
    for r in range(unsigned(m)):
        row, eta, j = unsigned(start) + r, tile.eta[r], ZERO
        for at in range(unsigned(indptr[row]), unsigned(indptr[row + ONE])):
            u = data[at] * coef[indices[at]]
            eta += u
            if noisy:
                tile.u[j, r], tile.variance[j, r] = u, variance[indices[at]]
                j += ONE
        while j < k:
            tile.u[j, r] = tile.variance[j, r] = 0.0
            j += ONE
        tile.offset[r], tile.eta[r] = tile.eta[r] if noisy else eta, eta
    return np.int64(k)  # type: ignore[return-value]


@kernel
def evaluate(
    rows: Rows,
    expectations: NDArray[np.int64],
    bernoulli: bool,
    variance_x: Array,
    variance_z: Array,
    split: int,
    place: NDArray[np.uint32],
    shared: bool,
    coef: Array,
    extra: Array,
    gradient: Array,
    hessian: Array,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """The loss of rows `begin` to `end`, and its rounding error.

    `expectations` has an address for each part, and last that of exp. A predictor
    without noise has an empty variance. The first `split` coefficients are the mean's.
    Derivatives are added to `gradient` and to ``hessian[j, place[i]]`` for j >= i,
    unless these are empty; `shared` says that the levels of a grouping share a place.
    `extra` is empty, or holds for every row the two slopes and three curvatures, in
    theta and log gamma, of a further loss without noise.
    """
    X, Z, parts = rows.x, rows.z, len(rows.slope)
    # An entry's slot is its position in the row, times these.
    step_x, step_z = unsigned(len(variance_x) > 0), unsigned(len(variance_z) > 0)
    wx = X.width if len(variance_x) else 1
    wz = Z.width if len(variance_z) else 1
    size = _MOST_PAIRS // (wx * wx + wz * wz) + 8
    size = size if size < TILE_SIZE else TILE_SIZE
    # The mean's slots come first in these, and then the dispersion's.
    slots, work = np.empty((5, wx + wz, size)), np.empty((9, size))
    u, v, first, scaled, slopes = slots[0], slots[1], slots[2], slots[3], slots[4]
    pairs, theta, G, D = np.empty((parts * wx, wx, size)), work[0], work[1], work[2]
    x = Tile(u, v, work[3], theta, work[4], first, pairs)
    z = Tile(u[wx:], v[wx:], work[7], work[8], G, first[wx:], np.empty((wz, wz, size)))
    places = np.empty((2, X.width + Z.width), np.uint32)
    entries = np.empty((2, X.width))  # of one row
    column, there, feature, d_slope = places[0], places[1], entries[0], entries[1]
    value = rounding = 0.0
    for start in range(begin, end, size):
        m = size if size < end - start else end - start
        for r in range(unsigned(m)):
            theta[r], z.eta[r] = rows.offset[unsigned(start) + r], 0.0
        kx = _load(X, start, m, coef, variance_x, x)
        kz = _load(Z, start, m, coef[split:], variance_z, z)
        call(expectations[parts], (z, kz, m, bernoulli))
        for p in range(parts):
            slope, share = rows.slope[p], rows.factor[p, start:]
            part = Tile(scaled, v, work[5], work[6], x.value, first, pairs[p * wx :])
            for r in range(unsigned(m)):
                shift = rows.shift[p, unsigned(start) + r]
                part.offset[r] = slope * x.offset[r] + shift
                part.eta[r] = slope * theta[r] + shift
            for j in range(unsigned(kx)):
                for r in range(unsigned(m)):
                    scaled[j, r] = slope * u[j, r]
            call(expectations[p], (part, kx, m, bernoulli))
            for r in range(unsigned(m)):
                D[r] = (D[r] if p else 0.0) + share[r] * part.value[r]
            for j in range(unsigned(kx if len(gradient) else 0)):
                for r in range(unsigned(m)):
                    before = slopes[j, r] if p else 0.0
                    slopes[j, r] = before + share[r] * slope * first[j, r]

        subtotal = 0.0
        for r in range(unsigned(m)):
            row = unsigned(start) + r
            linear, half = rows.linear[row], 0.5 * rows.weight[row]
            g, d = G[r], D[r] + (linear * theta[r] + rows.constant[row])
            subtotal += g * d - half * z.eta[r]
            rounding += g * rows.floor[row]
            if not len(gradient):
                continue
            in_theta = in_log_gamma = theta_twice = mixed = log_gamma_twice = 0.0
            if len(extra):
                in_theta, in_log_gamma = extra[0, row], extra[1, row]
                theta_twice, mixed = extra[2, row], extra[3, row]
                log_gamma_twice = extra[4, row]

            at = unsigned(X.indptr[row])
            nx = unsigned(X.indptr[row + ONE]) - at
            for j in range(nx):
                c, f = X.indices[at + j], X.data[at + j]
                column[j], there[j], feature[j] = c, place[c], f
                d_slope[j] = f * (slopes[j * step_x, r] + linear)
                gradient[c] += g * d_slope[j] + f * in_theta
            for p in range(unsigned(parts if len(hessian) else 0)):
                factor = g * rows.factor[p, row] * rows.slope[p] * rows.slope[p]
                for j in range(nx):
                    s, c = p * unsigned(wx) + j * step_x, column[j]
                    a, b = feature[j] * factor, feature[j] * theta_twice
                    for i in range(j + ONE):
                        in_u = a * pairs[s, i * step_x, r] + b
                        hessian[c, there[i]] += feature[i] * in_u
                theta_twice = 0.0  # it has been counted

            at = unsigned(Z.indptr[row])
            for j in range(unsigned(Z.indptr[row + ONE]) - at):
                c, f = np.uint32(split + Z.indices[at + j]), Z.data[at + j]
                s, there[nx + j] = j * step_z, place[c]
                a, b = f * z.first[s, r], f * mixed
                gradient[c] += a * d + f * (in_log_gamma - half)
                if not len(hessian):
                    continue
                for i in range(nx):
                    hessian[c, there[i]] += a * d_slope[i] + b * feature[i]
                for i in range(nx if shared else ZERO):  # read from a level's own row
                    hessian[column[i], place[c]] += a * d_slope[i] + b * feature[i]
                a, b = f * d, f * log_gamma_twice
                for i in range(j + ONE):
                    in_u = a * z.second[s, i * step_z, r] + b
                    hessian[c, there[nx + i]] += Z.data[at + i] * in_u
        value += subtotal
        if not value < np.inf:
            return np.inf, 0.0
    return value, rounding
