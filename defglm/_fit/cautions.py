"""What a user should be told of a fit that ran to its end."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._checks import listing
from .._input.design import Design
from .._input.model import Data
from .._input.table import Table
from .._kernels.jit import Array
from .fitting import Fit
from .problem import sum_by, to_gamma
from .solving import FEW_ROWS, share_of

_SATURATED = 0.8  # of the rows, in degrees of freedom
_FLAT, _IDLE = (
    1e-5,
    0.01,
)  # information on log gamma, and on theta, that is all but none
_LOW_GAMMA, _HIGH_GAMMA = 1e-3, 5.0
# The largest of 20 or more deviances is this many times the next in under one sample in
# 10,000 from the model.
_LEAST_ROWS, _OUTLYING = 20, 20.0
_MOST_CHECKED = 20_000  # rows; a misfit that matters shows in these
_CLIP = 3.0  # deviations: one outlier is no pattern
_CHANCE = 1e-6  # that noise alone makes such a pattern
_UNEXPLAINED, _VISIBLE = 0.15, 0.005  # its share of the residuals, and of the curve


def cautions(
    fit: Fit, mean: Design, table: Table, data: Data, tuned: bool
) -> list[str]:
    """`tuned` says whether the mean's smoothness was."""
    found = [
        *_biased(fit),
        *_limits(fit, data),
        *fit.solved.problem.family.cautions(data.y),
        *_too_few_rows(fit, data),
        *_separated(fit, mean, data),
        *_outlier(fit, data),
    ]
    return found + ([*_too_few_knots(fit, mean, table, data)] if tuned else [])


def failure(fit: Fit, data: Data) -> str | None:
    """Why the fit did not converge, if it did not."""
    cause = fit.solved.solution.failure
    return cause and f"The fit did not converge: {cause}.{_binary_hint(fit, data)}"


def _binary_hint(fit: Fit, data: Data) -> str:
    family = fit.solved.problem.family
    unbounded = family.counts and "trials" not in family.takes
    if unbounded and data.y.max() == 1:
        return " Every y is 0 or 1; for such outcomes use family='binomial'."
    return ""


def _biased(fit: Fit) -> Iterator[str]:
    if fit.solved.biased:
        yield (
            "SGD takes C = 1, which biases gamma for data like these; "
            "use solver='newton'."
        )


def _limits(fit: Fit, data: Data) -> Iterator[str]:
    """Where the exact likelihood has gone flat in gamma, the data want a limit."""
    problem = fit.solved.problem
    if not (fit.solved.exact and problem.family.counts):
        return
    theta, log_gamma = problem.predictors(fit.solved.solution.coef)
    # Where every count is 0, gamma is idle but the data are not at fault.
    varied = problem.family.information(theta, problem.trials) > _IDLE
    flat = varied & (fit.information < _FLAT * problem.weight)
    messages = {
        "more dispersed than the family can be (gamma tends to 0). The mean is still "
        f"fitted, but intervals are too narrow; {problem.family.remedy}": log_gamma
        < np.log(_LOW_GAMMA),
        "as regular as counts can be (gamma tends to infinity), so gamma's size there "
        "means little": log_gamma > np.log(_HIGH_GAMMA),
    }
    for message, side in messages.items():
        if (share := share_of(problem, flat & side)) >= FEW_ROWS:
            hint = _binary_hint(fit, data)
            yield f"In {share:.0%} of the rows the data are {message}.{hint}"


def _too_few_rows(fit: Fit, data: Data) -> Iterator[str]:
    total, n = fit.solved.problem.total_weight, len(data.y)
    saturated = fit.solved.tuned and fit.posteriors[0].edf.sum() > _SATURATED * total
    if total < 0.5 * n and (saturated or total < 2 < n):
        yield (
            f"The weights sum to {total:.3g}, so the {n:,} rows count as that many "
            "observations. A weight is a number of copies of its row; divide the "
            "weights by their mean."
        )
    elif saturated:
        yield (
            "The mean uses almost as many degrees of freedom as there are rows, so "
            "gamma and the intervals cannot be trusted; use fewer features, or choose "
            "the dropout with random_search."
        )


def _separated(fit: Fit, mean: Design, data: Data) -> Iterator[str]:
    if not fit.separation:
        return
    rows = np.flatnonzero(fit.separation.rows[fit.solved.problem.group])
    names = np.array(mean.linear.names, object)[fit.separation.columns]
    yield (
        f"There is separation: {listing(names[names != 'Intercept'], 5)} can fit "
        f"{len(rows):,} rows perfectly (the first is row {data.row[rows[0]]}), where y "
        "is only zeros or only successes. The size of such an effect means little; "
        "predict_bands shows what the data allow. Merge rare levels, or use re()."
    )


def _outlier(fit: Fit, data: Data) -> Iterator[str]:
    problem, family = fit.solved.problem, fit.solved.problem.family
    if len(data.y) < _LEAST_ROWS or not problem.z.size:
        return
    theta = problem.predictors(fit.solved.solution.coef)[0][problem.group]
    mu = family.mean(theta, data.trials)
    misfit = family.half_deviance(data.y, mu, data.trials) / data.scale
    row = int(np.argmax(misfit))
    # A huge y drags the fit along, so its distance from the other y counts too.
    away = np.abs(data.y - np.median(data.y))
    far = away[row] > _OUTLYING * max(np.partition(away, -2)[-2], family.counts)
    rest = np.delete(misfit, row)
    dominant = misfit[row] > max(
        _OUTLYING * rest.max(), 0.5 * rest.sum(), _OUTLYING * family.counts
    )
    if far or dominant:
        yield (
            f"y is {data.y[row]:.6g} in row {data.row[row]}, so far from what the "
            "other rows suggest that it alone pulls gamma down and widens the "
            "intervals; check that row for a slip."
        )


def _too_few_knots(fit: Fit, mean: Design, table: Table, data: Data) -> Iterator[str]:
    """Residuals that follow a feature on a finer scale than its curve can."""
    if not (mean.curves and np.ptp(data.y)):
        return
    problem, family = fit.solved.problem, fit.solved.problem.family
    rows = np.arange(0, len(data.y), -(-len(data.y) // _MOST_CHECKED))
    if len(rows) < table.n:
        table = table.take(np.isin(np.arange(table.n), data.row[rows], kind="table"))
    predictors = problem.predictors(fit.solved.solution.coef)
    theta, log_gamma = (eta[problem.group[rows]] for eta in predictors)
    y, trials = data.y[rows], data.trials[rows]
    information = family.information(theta, trials)
    precision = to_gamma(log_gamma) / data.scale[rows]
    residual = family.slope(y, theta, trials) * np.sqrt(precision / information)
    residual = np.clip(residual, -_CLIP, _CLIP)
    weight = precision * information
    spread = np.sum(weight * (theta - np.average(theta, weights=weight)) ** 2)
    for name, term, _ in mean.spans:
        cells = term.finer_cells(table)
        if cells is not None and _has_pattern(cells, residual, spread):
            yield (
                f"The residuals follow a pattern that is finer than {name} can bend; "
                "give it more knots, or add the feature or grouping that is missing."
            )


def _has_pattern(cells: Array, residual: Array, spread: float) -> bool:
    """An analysis of variance. `spread` is the fit's own sum of squares."""
    labels, residual = cells.astype(np.intp), residual - residual.mean()
    count = np.bincount(labels)
    between = np.sum(sum_by(labels, residual) ** 2 / np.maximum(count, 1))
    total, used = np.sum(residual**2), np.count_nonzero(count)
    if not (1 < used < len(labels) and 0 < between < total):
        return False
    noise = (total - between) / (len(labels) - used)
    chance = special.fdtrc(used - 1, len(labels) - used, between / (used - 1) / noise)
    excess = between - (used - 1) * noise
    return bool(
        chance < _CHANCE and excess > max(_UNEXPLAINED * total, _VISIBLE * spread)
    )
