"""The order of a search's draws, and the forecasts along it."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from defglm._api.path import MEMORY, forecasts, tour


def snake(draws, seed=0):
    unit = np.random.default_rng(seed).random((draws, 2))
    return unit[tour(unit)]


def forecast(path, values):
    earlier = sliding_window_view(np.r_[np.zeros(MEMORY), values[:-1]], MEMORY)
    return np.sum(forecasts(path) * earlier, axis=1)


def test_a_smooth_surface_is_forecast_ten_times_better_than_by_its_last_value():
    path = snake(500)
    values = np.exp(path[:, 0]) * np.sin(3 * path[:, 1])
    error = np.abs(forecast(path, values) - values)[1:]
    assert np.median(error) < 0.1 * np.median(np.abs(np.diff(values)))


@pytest.mark.parametrize("path", [snake(1), snake(2), snake(40), np.ones((20, 2))])
def test_a_constant_is_carried_on(path):
    assert_allclose(forecast(path, np.full(len(path), 3.0))[1:], 3.0, rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_explode_in_a_direction_that_no_fit_corrects(seed):
    weights = forecasts(snake(5000, seed)[:500])
    drift = np.r_[np.zeros(MEMORY), np.random.default_rng(seed).normal(size=500)]
    for i, row in enumerate(weights):
        drift[MEMORY + i] += row @ drift[i : i + MEMORY]
    assert np.abs(drift).max() < 1e6
