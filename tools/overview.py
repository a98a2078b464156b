"""Copy the opening page's figure to the file that the README shows."""

import base64
import io
from pathlib import Path

from PIL import Image

from tools.chapters import BOOK, INLINE_PICTURE, ROOT

PICTURE = BOOK / "_static" / "overview.png"


def opening_figure() -> Image.Image:
    stored = INLINE_PICTURE.findall((BOOK / "intro.ipynb").read_text(encoding="utf-8"))
    return Image.open(io.BytesIO(base64.b64decode(stored[0]))).convert("RGB")


def refresh(path: Path = PICTURE) -> bool:
    """Write the figure if its pixels differ; the bytes depend on zlib's version."""
    figure = opening_figure()
    if path.exists():
        with Image.open(path) as old:
            if (old.size, old.convert("RGB").tobytes()) == (
                figure.size,
                figure.tobytes(),
            ):
                return False
    figure.save(path, optimize=True)
    return True


if __name__ == "__main__":
    print(f"{PICTURE.relative_to(ROOT)}: {'rewritten' if refresh() else 'unchanged'}")
