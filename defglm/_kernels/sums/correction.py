"""What the exact likelihood of a count adds to its unnormalised loss."""

import math

from ..._types import Array
from ..jit import kernel, unchecked, unsigned

OUTPUTS = 8  # the value, two slopes, three curvatures and two Fisher weights
_TINY = 1e-300


@unchecked
@kernel
def correction_pieces(batch: Array, sums: Array, out: Array) -> None:
    """Each output as ``out[0] + out[1] * (y - mu)``, then weights for their errors.

    `batch` and `sums` are as in `normalise`, and `out` starts as zeros. The link is the
    logit for the binomial, and otherwise the log. The value lacks log(gamma) / 2.
    """
    for i in range(unsigned(batch.shape[1])):
        sign, size, mu, gamma = batch[0, i], batch[1, i], batch[2, i], batch[3, i]
        V = sums[3, i] if sums[3, i] > _TINY else _TINY  # it is 0 if gamma is vast
        d, slope, rr = sums[6, i], sums[7, i], sums[8, i]
        # The derivatives in theta of the mean and of the canonical parameter, and
        # those of their logs.
        share = sign * mu / size
        rise = mu * (1.0 + share) if sign < 0.0 else mu
        bend = 1.0 + 2.0 * share if sign < 0.0 else 1.0
        link = rise / (mu * (1.0 + share))
        link_bend = bend - link * (1.0 + 2.0 * share)
        ratio, weight = rise / V, gamma * link

        out[0, 0, i], out[1, 0, i] = sums[1, i], -sums[0, i]
        out[1, 1, i] = weight - ratio
        out[0, 2, i], out[1, 2, i] = 0.5 - gamma * d, -gamma * slope
        out[0, 3, i] = rise * (ratio - weight)
        out[1, 3, i] = ratio * (ratio * sums[4, i] / V - bend) + weight * link_bend
        out[1, 4, i] = weight - gamma * ratio * sums[10, i] / V
        out[0, 5, i] = gamma * (gamma * rr - d)
        out[1, 5, i] = gamma * (gamma * sums[9, i] / V - slope)
        out[0, 6, i], out[0, 7, i] = rise * ratio, gamma * gamma * rr
        # Each derivative in theta is as large as the root of its information.
        unit, spread = 1.0 / math.sqrt(1.0 + rise * ratio), math.sqrt(1.0 + V)
        weights = 1.0, unit, 1.0, unit * unit, unit, 1.0, 1.0 / (rise * ratio), 1.0
        for j in range(OUTPUTS):
            out[2, j, i], out[3, j, i] = weights[j], weights[j] * spread
