"""What importing the package loads, and where it needs to write."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import defglm

SCRIPT = """
import json, sys, defglm
modules = list(sys.modules)
mass = defglm.double_binomial(4, 2, 1).pmf(1)
print(json.dumps({"modules": modules, "file": defglm.__file__, "mass": mass}))
"""


@pytest.fixture(scope="module")
def read_only_run(tmp_path_factory):
    """A fresh process on a copy of the package, with no folder to keep a cache in."""
    folder = tmp_path_factory.mktemp("install")
    copy, home = folder / "defglm", folder / "home"
    source = Path(defglm.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even root, whom permissions would not.
    for path in (
        home,
        copy / "__pycache__",
        *(f / "__pycache__" for f in copy.glob("_kernels/**/")),
    ):
        path.touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(home))
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return copy, json.loads(done.stdout)


def test_import_loads_neither_matplotlib_nor_sympy(read_only_run):
    modules = set(read_only_run[1]["modules"])
    assert "numba" in modules
    assert not {"matplotlib", "sympy"} & modules


def test_kernels_compile_where_no_cache_can_be_written(read_only_run):
    copy, report = read_only_run
    assert Path(report["file"]).parent.samefile(copy)
    assert report["mass"] == pytest.approx(4 / 16)
    assert not list(copy.parent.rglob("*.nbi"))


def test_compiling_is_announced_once_and_clears_older_kernels(tmp_path):
    script = (
        "import numpy as np\n"
        "from defglm._kernels import products, tiles\n"
        "index = np.arange(2, dtype=np.uint32)\n"
        "matrix = tiles.Sparse(index, index[:1], np.ones(1), 1)\n"
        "products.times(matrix, np.ones(1), np.ones(1), 0, 1)\n"
        "products.column_sums(matrix, np.ones(1), np.ones(1), 0, 1)\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "DEFGLM_PROGRESS": ""}

    def notices():
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        return done.stderr.decode().count("compiling")

    assert [notices(), notices()] == [1, 0]
    current = sorted(tmp_path.rglob("*.nb?"))
    for path in current:  # as an older version would have named them
        path.rename(path.with_name(re.sub(r"_[0-9a-f]{8}-", "_00000000-", path.name)))
    assert notices() == 1
    assert sorted(tmp_path.rglob("*.nb?")) == current
    for path in tmp_path.rglob("*.nbi"):  # as a full disk or a crash would leave them
        path.write_bytes(b"")
    assert [notices(), notices()] == [1, 0]


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(tmp_path, collecting):
    script = (
        "import gc, numpy as np\n"
        "from defglm._kernels import products, tiles\n"
        f"gc.{'enable' if collecting else 'disable'}()\n"
        "index = np.arange(2, dtype=np.uint32)\n"
        "matrix = tiles.Sparse(index, index[:1], np.ones(1), 1)\n"
        "products.times(matrix, np.ones(1), np.ones(1), 0, 1)\n"
        "print(gc.isenabled())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert said.split() == [str(collecting).encode()]


def test_a_fit_runs_with_numbas_compiler_switched_off():
    environment = {"NUMBA_DISABLE_JIT": "1"}
    code = (
        "import numpy as np, defglm\n"
        "X = np.linspace(0, 1, 30)[:, None]\n"
        "y = 2 * X[:, 0] + np.cos(99 * X[:, 0])\n"
        "model = defglm.DEFRegressor(dropout=(0, 0)).fit(X, y)\n"
        "print(model.mean_coef_.iloc[1])"
    )
    found = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment
    )
    x = np.linspace(0, 1, 30)
    assert float(found) == pytest.approx(np.polyfit(x, 2 * x + np.cos(99 * x), 1)[0])
