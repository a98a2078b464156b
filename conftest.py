"""How pytest treats chapters and docstrings, and the order in which files run."""

import os
from functools import cache

import pytest

from tools.chapters import BOOK, KERNEL_VARIABLES, LONG_CHAPTERS, reason_to_skip


def pytest_configure(config):
    os.environ.update(KERNEL_VARIABLES)
    # Set here because the option takes a path from the working directory.
    if config.option.nbval_sanitize_with is None:
        config.option.nbval_sanitize_with = str(BOOK / "nbval.cfg")


@pytest.hookimpl(trylast=True)  # after -k, so that deselecting it spares the download
def pytest_collection_modifyitems(items):
    reason_for = cache(reason_to_skip)
    for item in items:
        if item.path.suffix == ".ipynb" and (reason := reason_for(item.path.stem)):
            item.add_marker(pytest.mark.skip(reason=reason))
    items.sort(key=_turn)


def _turn(item):
    """When a file starts. Workers that need a kernel at once would both compile it."""
    if item.path.name == "test_fits.py":  # compiles most kernels
        return 0
    if item.get_closest_marker("tooling"):  # meanwhile, work that needs none
        return 1
    return 2 if item.path.stem in LONG_CHAPTERS else 3
