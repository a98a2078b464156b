"""Threads, progress and interruption."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import CURVES, regressor, wave
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from defglm import _chunks as chunks
from defglm import _progress
from defglm._linalg import stacking


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_runs_of_rows_and_threads_change_no_result(family, monkeypatch):
    frame, y = wave(family, 3000)
    model = regressor(family, mean="s(x) + re(g) + z", dispersion="s(x, 5)")
    whole = model.fit(frame, y).predict_bands(frame)
    monkeypatch.setattr(chunks, "_WORK", 100)
    monkeypatch.setattr(chunks, "_LEAST_ROWS", 700)
    cut = []
    for threads in (1, 3):
        monkeypatch.setattr(chunks, "_threads", lambda threads=threads: threads)
        cut.append(model.fit(frame, y).predict_bands(frame))
    assert cut[0].equals(cut[1])
    assert_allclose(cut[0], whole, rtol=1e-5)


def test_sparse_rows_are_stacked_as_scipy_would(monkeypatch):
    monkeypatch.setattr(chunks, "_WORK", 10)
    monkeypatch.setattr(chunks, "_LEAST_ROWS", 7)
    rng = np.random.default_rng(0)
    dense = rng.random((100, 5)) * (rng.random((100, 5)) < 0.3)
    dense[20:60] = 0  # whole runs without an entry
    matrix, rows = sparse.csr_array(dense), rng.integers(100, size=250)
    assert np.array_equal(stacking.take_rows(matrix, rows).toarray(), dense[rows])
    stacked = stacking.by_sparse_rows(lambda at: matrix[at], 100, 5)
    assert np.array_equal(stacked.toarray(), dense)


def test_an_interrupt_drops_the_runs_that_have_not_started(monkeypatch):
    monkeypatch.setattr(chunks, "_threads", lambda: 2)
    done = []

    def task(begin, end):
        done.append(np.sort(np.arange(200_000.0)[::-1])[begin])

    with pytest.raises(KeyboardInterrupt):
        for _ in chunks.each(task, [(i, i + 1) for i in range(2000)]):
            raise KeyboardInterrupt
    assert len(done) < 2000


@pytest.mark.parametrize(
    ("progress", "variable", "shown"),
    [(None, "", True), (None, "0", False), (False, "", False), (True, "0", True)],
)
def test_a_long_fit_shows_progress_unless_told_not_to(
    progress, variable, shown, monkeypatch, capsys
):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.0)
    monkeypatch.setenv("DEFGLM_PROGRESS", variable)
    regressor(**CURVES, progress=progress).fit(*wave())
    assert ("defglm: " in capsys.readouterr().err) == shown


def test_the_limit_on_blas_threads_is_lifted_again():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        regressor(**CURVES).fit(*wave())
        assert threadpool_info() == before
