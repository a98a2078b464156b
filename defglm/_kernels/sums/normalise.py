"""The normaliser and moments of double count distributions."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..jit import exp, inner, kernel, unchecked, unsigned
from .terms import DEPTH, FARTHEST, MOST_NODES, Params, log_h, mode, panels, terms

_WIDE = 50.0  # up to this (mean / deviation)^2, octave panels resolve the peak
_LOW = 16.0  # a peak below this count is among the nodes that are single counts
_FEWEST = 8  # nodes; the moments of a tiny mean come from terms that are below rounding
_BELL_NODES = 36.0  # so many equal steps sum a bell that fades at both ends
_FADED = 0.8 * DEPTH
_FIRST_REACH = 8.0  # deviations
_GROWTH = 1.25  # of a reach that fell short
_FLATTEST = 0.1  # a smaller gamma no longer says how far the terms reach
_STALE = 4.0  # nodes are placed again once the tilt has moved their ends by this much
_SETTLED = 1e-5  # a last step that moves the ends by this is taken to first order
_LONGEST_STEP = 50.0  # of the tilt, for gamma up to 1
_MOST_STEPS = 200  # bisection has then used up every digit
_TINY = 1e-300


class Sums(NamedTuple):
    """With e = Y - E Y, and r what is left of d(Y, mu) after regression on Y."""

    tilt: Array
    log_sum: Array
    excess: Array  # E Y - mu
    ee: Array
    eee: Array
    eeee: Array
    d: Array
    slope: Array  # of that regression
    rr: Array
    err: Array
    eer: Array


def normalise(batch: Array, octaves: Array, tilted: bool) -> Array:
    """The rows of `Sums`, from rows of sign, size, mu and gamma.

    If `tilted`, the tilt makes mu the true mean. `octaves` serves the distributions
    with an unbounded support, which share their size. Its rows are the octave nodes y,
    the part of d(y, mu) that is free of mu, and log(weight h).
    """
    out = np.empty((len(Sums._fields), batch.shape[1]))
    _normalise(batch, octaves, tilted, np.empty((4, MOST_NODES)), out)
    return out


@inner
def _wide_nodes(
    params: Params, tilt: float, octaves: Array, y: Array, d: Array, base: Array
) -> tuple[int, float, float]:
    """Take octave nodes until the terms fade. Returns their number, the highest
    exponent and its node."""
    sign, size, mu, gamma, natural, _ = params
    cumulant, top, centre, count = mu, -np.inf, 0.0, 0
    if sign > 0.0:
        natural, cumulant = -math.log1p(size / mu), size * math.log1p(mu / size)
    for j in range(unsigned(octaves.shape[1])):
        node = octaves[0, j]
        half = octaves[1, j] - node * natural + cumulant
        power = tilt * (node - mu) - gamma * half
        y[j], d[j], base[j] = node, half, octaves[2, j]
        count += 1
        if power > top:
            top, centre = power, node
        elif power < top - DEPTH and count >= _FEWEST:
            break
    return count, top, centre


@inner
def _moments(count: int, y: Array, d: Array, mass: Array, out: Array, row: int) -> None:
    """Fill in `Sums` from `ee` on, for centred nodes y with these probabilities."""
    ee = eee = eeee = mean_d = slope = 0.0
    for j in range(unsigned(count)):
        e, p = y[j], mass[j]
        ee += p * e * e
        eee += p * e * e * e
        eeee += p * e * e * e * e
        mean_d += p * d[j]
        slope += p * d[j] * e
    slope /= ee + _TINY
    rr = err = eer = 0.0
    for j in range(unsigned(count)):
        e, p = y[j], mass[j]
        r = d[j] - mean_d - slope * e
        rr += p * r * r
        err += p * e * r * r
        eer += p * e * e * r
    out[3, row], out[4, row], out[5, row] = ee, eee, eeee
    out[6, row], out[7, row] = mean_d, slope
    out[8, row], out[9, row], out[10, row] = rr, err, eer


@unchecked
@kernel
def _normalise(
    batch: Array, octaves: Array, tilted: bool, work: Array, out: Array
) -> None:
    y, d, base, mass = work[0], work[1], work[2], work[3]
    for row in range(batch.shape[1]):
        sign, size, mu, gamma = (
            batch[0, row],
            batch[1, row],
            batch[2, row],
            batch[3, row],
        )
        largest = size if sign < 0.0 else FARTHEST
        log_mu, log_rest = math.log(mu), 0.0
        below, above = -np.inf, np.inf  # the tilt's bracket
        if sign < 0.0:
            log_rest = math.log(size - mu)
        elif sign > 0.0:
            above = gamma * math.log1p(size / mu)  # beyond it the sum diverges
        else:
            above = gamma * math.log(2.0 + 2.0 / mu)  # the mode is then 2 mu + 2
        params = (sign, size, mu, gamma, log_mu, log_rest)
        tilt = placed = step = top = centre = total = first = excess = 0.0
        span, count = np.inf, 0

        for _ in range(_MOST_STEPS):
            if not abs(tilt - placed) * span < _STALE:
                placed, peak, top = tilt, mode(params, tilt), -np.inf
                spread = 1.0 + sign * peak / size
                centre = np.floor(peak)
                wide = peak < _LOW or gamma * peak < _WIDE * spread
                if sign >= 0.0 and mu > 0.0 and wide:
                    count, top, centre = _wide_nodes(params, tilt, octaves, y, d, base)
                    span = y[count - 1]
                else:
                    # Find the higher of two counts, then walk out on either side.
                    low, high, faded = centre, centre, True
                    flat = gamma if gamma > _FLATTEST else _FLATTEST
                    reach = 2.0 + _FIRST_REACH * math.sqrt(peak * spread / flat)
                    stage, length, node = 0, reach, centre
                    while stage < 4:
                        node = 0.0 if node < 0.0 else node
                        node = largest if node > largest else node
                        power = tilt * (node - mu) - gamma * terms(params, node)[0]
                        if stage < 2:
                            if power > top:
                                top, centre = power, node
                            stage += 1
                        elif power > top - DEPTH and 0.0 < node < largest:
                            length *= _GROWTH
                        else:
                            low, high = high, node
                            faded = faded and power < top - _FADED
                            stage, length = stage + 1, reach
                        if stage == 1:
                            node += 1.0
                        else:
                            node = centre + (2 * stage - 5) * np.floor(length)
                    span = high - low
                    stride = np.floor(span / _BELL_NODES)
                    if faded and stride > 1.0:
                        count = int(span / stride) + 1
                        for j in range(count):
                            y[j], mass[j] = low + j * stride, stride
                    else:
                        count = panels(low, high, largest, largest, y, mass)
                    weight, log_weight, constant = 1.0, 0.0, sign * log_h(size)
                    for j in range(count):
                        if mass[j] != weight:
                            weight, log_weight = mass[j], math.log(mass[j])
                        d[j], h = terms(params, y[j])
                        base[j] = h + constant + log_weight

            for j in range(count):
                mass[j] = exp(tilt * (y[j] - mu) - gamma * d[j] - top + base[j])
            total = first = second = third = 0.0
            for j in range(count):
                e = y[j] - centre
                total += mass[j]
                first += mass[j] * e
                second += mass[j] * e * e
                third += mass[j] * e * e * e
            first, second, step = first / total, second / total, 0.0
            excess = (centre - mu) + first
            if not (tilted and 0.0 < mu < largest) or excess == 0.0:
                break

            # Halley's step on the canonical link, in which the mean is nearly linear.
            variance = second - first * first
            third = third / total - first * (3.0 * variance + first * first)
            spread = (size + sign * centre + sign * first) / size
            rate = variance / ((centre + first) * spread)
            move = -math.log1p(excess / (mu * spread)) / rate
            bend = 0.5 * move * (third / variance - rate * (2.0 * spread - 1.0))
            move = move / (1.0 + bend) if abs(bend) < 0.5 else move
            if abs(move) * span < _SETTLED:
                step = move
                break
            if excess > 0.0:
                above = tilt
            else:
                below = tilt
            longest = _LONGEST_STEP * (gamma if gamma > 1.0 else 1.0)
            if not (abs(move) < longest and move * excess < 0.0):
                move = -math.copysign(longest, excess)
            trial = tilt + move
            trial = trial if below < trial < above else 0.5 * (below + above)
            if not below < trial < above:
                break
            tilt = trial

        out[0, row] = tilt + step
        out[1, row] = top + math.log(total) + 0.5 * excess * step
        out[2, row] = excess if step == 0.0 else 0.0
        shift = first if step == 0.0 else mu - centre
        for j in range(count):
            y[j] = e = (y[j] - centre) - shift
            mass[j] = mass[j] * (1.0 / total) * (1.0 + step * (e - excess))
        _moments(count, y, d, mass, out, row)
