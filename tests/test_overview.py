"""The README's picture is the opening page's figure."""

import shutil

import pytest
from PIL import Image

from tools.overview import PICTURE, refresh

pytestmark = pytest.mark.tooling


def test_the_stored_picture_is_current(tmp_path):
    shutil.copy(PICTURE, copy := tmp_path / "copy.png")
    assert not refresh(copy), "run python -m tools.overview"
    assert copy.read_bytes() == PICTURE.read_bytes()


def test_a_stale_picture_is_rewritten(tmp_path):
    with Image.open(PICTURE) as picture:
        picture.putpixel((0, 0), (1, 2, 3))
        picture.save(stale := tmp_path / "stale.png")
    assert refresh(stale)
    assert not refresh(stale)
