"""E log(1 + exp(S)) with derivatives in u: the softplus expectation.

Bernoulli noise on a few features is enumerated. Otherwise we average a Fourier
series, which holds to rounding for |S| < L - 33, with t_n = 2 pi n / L:

    log(1 + e^S) = L/12 + pi^2/(6 L) + S/2 + S^2/(2 L)
                   - sum over n >= 1 of cos(t_n S) / (n sinh(pi t_n))

The average of cos(t S) is the real part of the characteristic function of S.
"""

import math

import numpy as np

from .._types import Array
from .jit import exp, inner, log1p_unit
from .moments import expected_square
from .tiles import TILE_SIZE, Tile, is_noisy

_MOST_ENUMERATED = 6  # noisy features; with more, the series is faster
_MARGIN = 33.0  # the series is off by exp(|S| - L), and exp(-33) is 5e-15
_DEVIATIONS = 7.0  # of a normal S, beyond which its mass is 1e-12
_NOT_ZERO = 1e-100  # keeps a factor that vanishes from dividing by zero
_LAST_FREQUENCY = 10.5  # 1 / sinh(pi t) is 1e-14 there
_LONGEST_PERIOD = 1e6  # beyond it the loss counts as infinite, to bound the work


def expected_softplus(tile: Tile, k: int, m: int, bernoulli: bool) -> None:
    noisy = 0
    for j in range(k):
        noisy += is_noisy(tile.variance, j, m)
    if noisy == 0 or (bernoulli and noisy <= _MOST_ENUMERATED):
        _enumerate(tile, k, m, noisy)
        return
    spread = np.zeros(m)  # Var S, or for Bernoulli noise a bound on |S - E S|
    for j in range(k):
        for r in range(m):
            u, v = tile.u[j, r], tile.variance[j, r]
            spread[r] += abs(u) * max(v, 1.0) * (v > 0.0) if bernoulli else v * u * u
    period = 0.0
    for r in range(m):
        reach = spread[r] if bernoulli else _DEVIATIONS * math.sqrt(spread[r])
        period = max(period, _MARGIN + abs(tile.eta[r]) + reach)
    if not period < _LONGEST_PERIOD:
        for r in range(m):
            tile.value[r] = np.inf
        return
    _polynomial_part(tile, k, m, period)
    if bernoulli:
        _bernoulli_waves(tile, k, m, period)
    else:
        _gaussian_waves(tile, k, m, period, spread)


@inner
def _enumerate(tile: Tile, k: int, m: int, noisy: int) -> None:
    """Sum over the masks, whose bits say which noisy slots are kept."""
    u, v, value = tile.u, tile.variance, tile.value
    slope, curve = np.empty((1 << noisy, m)), np.empty((1 << noisy, m))
    total, chance = slope, curve  # each is overwritten once it has been used
    bit = np.zeros(k, np.int64)
    for r in range(m):
        total[0, r], chance[0, r], value[r] = tile.eta[r], 1.0, 0.0
    masks = 1
    for j in range(k):
        if is_noisy(v, j, m):
            for mask in range(masks):
                for r in range(m):
                    total[masks + mask, r] = total[mask, r] + u[j, r] * v[j, r]
                    total[mask, r] -= u[j, r]
                for r in range(m):
                    kept = chance[mask, r] / (1.0 + v[j, r])
                    chance[masks + mask, r], chance[mask, r] = kept, kept * v[j, r]
            bit[j] = masks
            masks *= 2
    for mask in range(masks):
        for r in range(m):
            s, p = total[mask, r], chance[mask, r]
            small = exp(-abs(s))
            large = 1.0 / (1.0 + small)
            value[r] += p * ((s if s > 0.0 else 0.0) + log1p_unit(small))
            total[mask, r] = p * large * (1.0 if s > 0.0 else small)
            chance[mask, r] = p * large * large * small
    # After this, entry `mask` is the sum over all masks that keep those slots.
    for j in range(k):
        for mask in range(masks):
            if mask & bit[j]:
                for r in range(m):
                    slope[mask - bit[j], r] += slope[mask, r]
                for r in range(m):
                    curve[mask - bit[j], r] += curve[mask, r]
    for j in range(k):
        for r in range(m):
            tile.first[j, r] = slope[bit[j], r] * (1.0 + v[j, r])
        for i in range(j + 1):
            both = curve[bit[j] | bit[i]]
            for r in range(m):
                tile.second[j, i, r] = both[r] * (1.0 + v[j, r]) * (1.0 + v[i, r])


@inner
def _polynomial_part(tile: Tile, k: int, m: int, period: float) -> None:
    expected_square(tile, k, m, False)
    level, scale = period / 12.0 + math.pi**2 / (6.0 * period), 1.0 / period
    for r in range(m):
        tile.value[r] = level + 0.5 * tile.eta[r] + scale * tile.value[r]
    for j in range(k):
        for r in range(m):
            tile.first[j, r] = 0.5 + scale * tile.first[j, r]
        for i in range(j + 1):
            for r in range(m):
                tile.second[j, i, r] *= scale


@inner
def _gaussian_waves(tile: Tile, k: int, m: int, period: float, var: Array) -> None:
    """Here the characteristic function is exp(i t E S - t^2 Var S / 2)."""
    step = 2.0 * math.pi / period
    work = np.zeros((10, TILE_SIZE))  # a fixed shape lets the loop below vectorise
    re, im, turn_re, turn_im, fade = 5, 6, 7, 8, 9  # rows 0 to 4: derivatives in E S
    for r in range(m):
        half = math.exp(-0.5 * var[r] * step * step)
        work[re, r], work[fade, r] = 1.0, half * half
        work[turn_re, r] = half * math.cos(step * tile.eta[r])
        work[turn_im, r] = half * math.sin(step * tile.eta[r])
    for n in range(1, int(_LAST_FREQUENCY / step) + 1):
        t = n * step
        c = -1.0 / (n * math.sinh(math.pi * t))
        for r in range(m):
            a = work[re, r] * work[turn_re, r] - work[im, r] * work[turn_im, r]
            b = work[re, r] * work[turn_im, r] + work[im, r] * work[turn_re, r]
            spent = abs(a) + abs(b) < 1e-30  # stop short of slow subnormal numbers
            work[re, r], work[im, r] = a, b
            work[turn_re, r] *= 0.0 if spent else work[fade, r]
            work[turn_im, r] *= 0.0 if spent else work[fade, r]
            work[0, r] += c * a
            work[1, r] -= c * t * b
            work[2, r] -= c * t * t * a
            work[3, r] += c * t * t * t * b
            work[4, r] += c * t * t * t * t * a
    # By the heat equation, a derivative in Var S is half of two in E S.
    u, v = tile.u, tile.variance
    for r in range(m):
        tile.value[r] += work[0, r]
    for j in range(k):
        for r in range(m):
            tile.first[j, r] += work[1, r] + work[2, r] * v[j, r] * u[j, r]
            tile.second[j, j, r] += work[2, r] * v[j, r]
        for i in range(j + 1):
            for r in range(m):
                a, b = v[j, r] * u[j, r], v[i, r] * u[i, r]
                tile.second[j, i, r] += (
                    work[2, r] + work[3, r] * (a + b) + work[4, r] * a * b
                )


@inner
def _bernoulli_waves(tile: Tile, k: int, m: int, period: float) -> None:
    """Here it is the product of (v_j + exp(i t u_j (1 + v_j))) / (1 + v_j)."""
    step = 2.0 * math.pi / period
    u, v, first, second = tile.u, tile.variance, tile.first, tile.second
    # A fixed shape lets the loops vectorise. The offset's wave is in plane k.
    work = np.zeros((k + 1, 10, TILE_SIZE))
    re, im, turn_re, turn_im, dropped, kept = 0, 1, 2, 3, 4, 5
    slope_re, slope_im, factor_re, factor_im = 6, 7, 8, 9  # a slope of a log factor
    for j in range(k + 1):
        for r in range(m):
            noise = v[j, r] if j < k else 0.0
            angle = step * (u[j, r] * (1.0 + noise) if j < k else tile.offset[r])
            work[j, turn_re, r], work[j, turn_im, r] = math.cos(angle), math.sin(angle)
            work[j, re, r], work[j, kept, r] = 1.0, 1.0 / (1.0 + noise)
            work[j, dropped, r] = noise / (1.0 + noise)
    phi = np.empty((4, TILE_SIZE))  # the term of the series, and its slope in one u
    for n in range(1, int(_LAST_FREQUENCY / step) + 1):
        t = n * step
        c = -1.0 / (n * math.sinh(math.pi * t))
        for r in range(m):
            phi[0, r], phi[1, r] = c, 0.0
        for j in range(k + 1):
            w = work[j]
            for r in range(m):
                a = w[re, r] * w[turn_re, r] - w[im, r] * w[turn_im, r]
                b = w[re, r] * w[turn_im, r] + w[im, r] * w[turn_re, r]
                w[re, r], w[im, r] = a, b
                w[factor_re, r] = w[dropped, r] + w[kept, r] * a
                w[factor_im, r] = w[kept, r] * b + _NOT_ZERO
            for r in range(m):
                a, b = w[factor_re, r], w[factor_im, r]
                size = t / (a * a + b * b)
                w[slope_re, r] = size * (w[re, r] * b - w[im, r] * a)
                w[slope_im, r] = size * (w[re, r] * a + w[im, r] * b)
            for r in range(m):
                a, b = phi[0, r], phi[1, r]
                phi[0, r] = a * w[factor_re, r] - b * w[factor_im, r]
                phi[1, r] = a * w[factor_im, r] + b * w[factor_re, r]
        for r in range(m):
            tile.value[r] += phi[0, r]
        for j in range(k):
            for r in range(m):
                a, b = work[j, slope_re, r], work[j, slope_im, r]
                phi[2, r] = phi[0, r] * a - phi[1, r] * b
                phi[3, r] = phi[0, r] * b + phi[1, r] * a
            for r in range(m):
                first[j, r] += phi[2, r]
            for r in range(m):
                second[j, j, r] -= phi[3, r] * t * (1.0 + v[j, r])
            for i in range(j):
                for r in range(m):
                    second[j, i, r] += (
                        phi[2, r] * work[i, slope_re, r]
                        - phi[3, r] * work[i, slope_im, r]
                    )
