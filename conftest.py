"""Skip a chapter, with the reason, when its data cannot be had."""

from functools import cache

import pytest

from tools.chapters import reason_to_skip


@pytest.hookimpl(trylast=True)  # after -k, so that deselecting it spares the download
def pytest_collection_modifyitems(items):
    reason_for = cache(reason_to_skip)
    for item in items:
        if item.path.suffix == ".ipynb" and (reason := reason_for(item.path.stem)):
            item.add_marker(pytest.mark.skip(reason=reason))
