"""What a user should be told of a fit that ran to its end."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._checks import listing
from .._chunks import sample_rows
from .._families.zeros import row_losses
from .._inference.separation import Separation, find_separation, rules_out_separation
from .._input.design import Design
from .._input.model import Data
from .._input.table import Table
from .._likelihood.choice import FEW_ROWS, is_biased
from .._linalg.design_matrix import DesignMatrix, sum_by
from .._tuning.fit import Fit
from .._types import Array

_SATURATED = 0.8  # of the rows, in degrees of freedom
_IDLE = 0.01  # negligible information on theta
# The same on log gamma, near each limit. The REML adjustment stops short of the upper.
_FLAT_BELOW, _FLAT_ABOVE = 1e-5, 0.05
_LOW_GAMMA, _HIGH_GAMMA = 1e-3, 5.0
# The largest of 20 or more deviances is this many times the next in under one sample in
# 10,000 from the model.
_LEAST_ROWS, _OUTLYING = 20, 20.0
_MOST_CHECKED = 20_000  # rows; a misfit that matters shows in these
_CLIP = 3.0  # deviations: one outlier is no pattern
_CHANCE = 1e-6  # that noise alone makes such a pattern
_UNEXPLAINED, _VISIBLE = 0.15, 0.005  # its share of the residuals, and of the curve
_ROUNDING_SHARE = 0.02  # of a row's expected loss
_CHANCE_SEPARATION = 0.25  # columns for each row, at which chance alone separates some
_INTERPOLATES = (
    "the mean fits some rows perfectly, so their gamma has no finite optimum; "
    "simplify the mean or the dispersion, or add dropout to the mean"
)
_SGD_IS_BIASED = (
    "SGD uses the unnormalised likelihood, which biases gamma for data like these; use "
    "solver='newton'."
)


def _separable(fit: Fit) -> int:
    """The predictor that can fit zeros perfectly: that of the zeros, or the mean."""
    return 2 if fit.point.likelihood.problem.zero_model else 0


def separation(fit: Fit, data: Data) -> Separation | None:
    """Its rows are the fit's pooled ones, and its columns are the user's."""
    problem, columns = fit.point.likelihood.problem, fit.columns
    ends = fit.point.likelihood.family.boundary(problem.y, problem.trials)
    ends, b = ends * (problem.within <= 0), _separable(fit)
    if b == 2:
        ends = np.where(problem.y == 0, 1.0, -1.0)
    ours, theirs = (
        len(p.blocks[b].design.linear.names) for p in (columns.penalties, columns.users)
    )
    shrunk = np.any(fit.wanted.variance[columns.users.blocks[b].columns][1:ours] != 0)
    if shrunk and theirs > 1 + _CHANCE_SEPARATION * problem.total_weight:
        return None
    if (rows := sample_rows(len(ends))) is not None:
        some = DesignMatrix(data.designs[b][problem.first[rows]][:, :theirs])
        if rules_out_separation(some, ends[rows]):
            return None
    found = find_separation(problem.designs[b], ends, ours)
    if found and columns.transforms[b] is not None:
        return find_separation(
            DesignMatrix(problem.pooled(data.designs[b])), ends, theirs
        )
    return found


def fit_warnings(
    fit: Fit,
    table: Table,
    data: Data,
    edf: float,
    separated: Separation | None,
    sgd: bool,
) -> list[str]:
    """`edf` is the mean's."""
    block = fit.columns.users.blocks[0]
    smoothed = np.isnan(fit.wanted.smoothing[block.curves]).any()
    return [
        *([_SGD_IS_BIASED] if sgd and is_biased(fit.point) else []),
        *_one_end(fit, data),
        *_limits(fit, data),
        *fit.point.likelihood.family.warnings(data.y),
        *_too_few_rows(fit, data, edf),
        *(_separated(fit, data, separated) if separated else []),
        *_outlier(fit, data),
        *(_too_few_knots(fit, block.design, table, data) if smoothed else []),
    ]


def failure(fit: Fit, data: Data) -> str | None:
    """Why the fit did not converge, if it did not."""
    cause = _INTERPOLATES if _interpolates(fit) else fit.solution.failure
    return cause and f"The fit did not converge: {cause}.{_binary_hint(fit, data)}"


def _interpolates(fit: Fit) -> bool:
    """Whether some row's gamma reflects only the rounding error of its deviance."""
    likelihood, problem = fit.point.likelihood, fit.point.likelihood.problem
    if likelihood.family.counts and likelihood.normalised or not problem.z.size:
        return False
    rows = np.flatnonzero(likelihood.dispersion_weight)
    rounding = likelihood.family.rounding(problem.y[rows], problem.trials[rows])
    floor = np.log(rounding / problem.scale[rows])
    return bool(np.any(fit.point.log_gamma[rows] + floor > np.log(_ROUNDING_SHARE)))


def _binary_hint(fit: Fit, data: Data) -> str:
    family = fit.point.likelihood.family
    unbounded = family.counts and "trials" not in family.takes
    if unbounded and data.y.max() == 1:
        return " Every y is 0 or 1; for such outcomes use family='binomial'."
    return ""


def _one_end(fit: Fit, data: Data) -> Iterator[str]:
    ends = fit.point.likelihood.family.boundary(data.y, data.trials)
    if ends[0] and not np.ptp(ends):
        what = "is zero" if ends[0] < 0 else "equals its number of trials"
        yield (
            f"Every y {what}, so the mean is fitted at its limit and no effect can be "
            "estimated; check the response."
        )


def _limits(fit: Fit, data: Data) -> Iterator[str]:
    """Where the exact likelihood has gone flat in gamma, the data want a limit."""
    point, likelihood = fit.point, fit.point.likelihood
    problem, family = likelihood.problem, likelihood.family
    if not likelihood.bounded:
        return
    theta, log_gamma = point.theta, point.log_gamma
    # Where every count is 0, gamma is idle but the data are not at fault.
    varied = family.information(theta, problem.trials) > _IDLE
    information = point.gamma_information / problem.weight
    low = (log_gamma < np.log(_LOW_GAMMA)) & (information < _FLAT_BELOW)
    high = (log_gamma > np.log(_HIGH_GAMMA)) & (information < _FLAT_ABOVE)
    if not family.double:
        if problem.share(high) > 1 - FEW_ROWS:
            yield (
                "The data are no more dispersed than the binomial (gamma tends to "
                "infinity), so gamma's size means little; use family='binomial'."
            )
        return
    messages = {
        "more dispersed than the family can be (gamma tends to 0). The mean is still "
        f"fitted, but intervals are too narrow; {family.remedy}": low,
        "as regular as counts can be (gamma tends to infinity), so gamma's size there "
        "means little": high,
    }
    for message, rows in messages.items():
        if (share := problem.share(varied & rows)) >= FEW_ROWS:
            hint = _binary_hint(fit, data)
            yield f"In {share:.0%} of the rows the data are {message}.{hint}"


def _too_few_rows(fit: Fit, data: Data, edf: float) -> Iterator[str]:
    total, n = fit.point.likelihood.problem.total_weight, len(data.y)
    saturated = fit.tuned and edf > _SATURATED * total
    if total < 0.5 * n and (saturated or total < 2 < n):
        yield (
            f"The weights sum to {total:.3g}, so the {n:,} rows count as that many "
            "observations. A weight is a number of copies of its row; divide the "
            "weights by their mean, or for a survey set weights='sampling'."
        )
    elif saturated:
        yield (
            "The mean uses almost as many degrees of freedom as there are rows, so "
            "gamma and the intervals cannot be trusted; use fewer features, or choose "
            "the dropout with random_search."
        )


def _separated(fit: Fit, data: Data, found: Separation) -> Iterator[str]:
    rows = np.flatnonzero(found.rows[fit.point.likelihood.problem.group])
    linear = fit.columns.users.blocks[_separable(fit)].design.linear
    names = np.array(linear.names, object)[found.columns]
    where = (
        "always or never zero" if _separable(fit) else "only zeros or only successes"
    )
    interval = "; its interval in the summary shows what the data allow"
    if not fit.point.likelihood.double:
        interval = ", and its interval and p-value understate the evidence"
    yield (
        f"There is separation: {listing(names[names != 'Intercept'], 5)} can fit "
        f"{len(rows):,} rows perfectly (the first is row {data.row[rows[0]]}), where y "
        f"is {where}. The size of such an effect means little{interval}. Merge rare "
        "levels, or use re()."
    )


def _outlier(fit: Fit, data: Data) -> Iterator[str]:
    problem, family = fit.point.likelihood.problem, fit.point.likelihood.family
    if len(data.y) < _LEAST_ROWS or not (
        problem.z.size and fit.point.likelihood.double
    ):
        return
    theta = fit.point.theta[problem.group]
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
            "intervals; check that row for a slip, or try family='auto'."
        )


def _too_few_knots(fit: Fit, mean: Design, table: Table, data: Data) -> Iterator[str]:
    """Residuals that follow a feature on a finer scale than its curve can."""
    if not (mean.curves and np.ptp(data.y)):
        return
    problem, family = fit.point.likelihood.problem, fit.point.likelihood.family
    rows = np.arange(0, len(data.y), -(-len(data.y) // _MOST_CHECKED))
    if len(rows) < table.n:
        table = table.take(np.isin(np.arange(table.n), data.row[rows], kind="table"))
    y, at = data.y[rows], fit.point.parameters.take(problem.group[rows])
    at = at._replace(scale=data.scale[rows], true_mean=False)
    with np.errstate(all="ignore"):
        losses = row_losses(family, problem.zero_model, y, at)
    theta, weight = at.theta, np.maximum(losses.information[0], 1e-300)
    residual = losses.slopes[0] / np.sqrt(weight)
    residual = np.clip(residual, -_CLIP, _CLIP)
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
