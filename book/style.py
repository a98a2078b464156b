"""The look of the book's figures, and two ways to show one.

Importing this applies the style. `caption` shows a still figure, and `slider` one that
the reader can move. Both give plain HTML, which needs no kernel and no network.
"""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import TypeVar

import matplotlib as mpl
import matplotlib.pyplot as plt
from cycler import cycler
from IPython.display import display

Value = TypeVar("Value")

# Okabe and Ito's palette, which colour-blind readers can tell apart, and two of Tol's.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
RED, SKY, GREY, BLACK = "#D55E00", "#56B4E9", "#7F7F7F", "#000000"
WINE, INDIGO = "#882255", "#332288"

_METHODS = {
    "bernoulli": (BLUE, "o", "Bernoulli dropout"),
    "gaussian": (ORANGE, "s", "Gaussian dropout"),
    "pmle": (GREEN, "^", "PMLE"),
    "bernoulli_log": (SKY, "h", "Bernoulli dropout, log scale"),
    "gaussian_log": (RED, "D", "Gaussian dropout, log scale"),
    "pmle_log": (WINE, "v", "PMLE, log scale"),
    "gcv": (INDIGO, "X", "PMLE by GCV"),
    "auto": (PURPLE, "P", "defglm default"),
    "peer": (GREY, "d", "peer"),
    "truth": (BLACK, "", "truth"),
}
METHOD = {name: colour for name, (colour, _, _) in _METHODS.items()}
MARKER = {name: marker for name, (_, marker, _) in _METHODS.items()}
LABEL = {name: label for name, (_, _, label) in _METHODS.items()}
FAMILY = {"gaussian": "Gaussian", "poisson": "Poisson", "binomial": "binomial"}
WIDTH = 6.4  # inches; 12-point lettering is then 9 pixels high on a phone
MAX_FRAMES = 25  # each is stored in the notebook, at 10 to 30 kB

mpl.rcParams.update(
    {
        "figure.figsize": (WIDTH, 3.4),
        "figure.dpi": 120,
        "figure.constrained_layout.use": True,
        # Opaque, so legible in any viewer; dark themes invert it.
        "figure.facecolor": "white",
        "font.size": 12,
        "axes.titlesize": 12,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PURPLE, RED, SKY, GREY]),
        "legend.frameon": False,
        "legend.fontsize": 11,
        "lines.linewidth": 1.6,
        "image.cmap": "viridis",
    }
)

# Turning the lightness over and the hue back keeps a colour's name in a dark theme.
_DARK = (
    "<style>:is([data-theme=dark],[data-jp-theme-light=false]) .book-figure img"
    "{filter:invert(.93) hue-rotate(180deg)!important}</style>"
)
# Jupyter strips style sheets and handlers from a notebook that it does not trust. The
# inline styles alone then leave a strip of frames, moved by its scroll bar.
_MOVABLE = (
    "<style>.book-strip{overflow:hidden!important}"
    ".book-frame{transform:translateX(calc(-100%*var(--frame)))}"
    ".book-control{display:flex!important;flex-wrap:wrap;gap:0 1em;align-items:center}"
    ".book-control input{flex:1 1 10em;height:2em}"
    # Every label lies unseen under the one shown, so the slider's room never changes.
    ".book-label{display:grid}.book-label>*{grid-area:1/1}"
    ".book-label>span{visibility:hidden}"
    ".book-frame>div{display:none}</style>"
)
_MOVE = (
    "const figure=this.closest('.book-figure'),"
    "name=figure.querySelectorAll('.book-frame>div>b')[this.value].textContent;"
    "figure.style.setProperty('--frame',this.value);"
    "figure.querySelector('output').value=this.ariaValueText=name"
)


def caption(text: str, *, alt: str) -> None:
    """Show the current figure. `text` is Markdown; `alt` says what the eye sees."""
    _show(_take_image(alt), text, alt)


def slider(
    draw: Callable[[Value], object],
    values: Iterable[Value],
    label: str,
    *,
    caption: str,
    alt: str,
    start: int = 0,
) -> None:
    """Show the figure that `draw(value)` makes, with a slider over the values.

    `label` is plain text with a format field for the value, such as "rate {:.2f}".
    `start` is the position of the value that shows first.
    """
    values = list(values)
    if not 2 <= len(values) <= MAX_FRAMES:
        raise ValueError(f"a slider takes 2 to {MAX_FRAMES} values, not {len(values)}")
    start = range(len(values))[start]
    names = [label.format(value) for value in values]
    if len(set(names)) < len(names):
        raise ValueError(f"the label {label!r} does not tell the values apart")
    frames = []
    for value, name in zip(values, names):
        draw(value)
        frames.append(
            '<div class="book-frame" style="display:inline-block;width:100%">'
            f"<div><b>{escape(name)}</b> (scroll sideways to change it)</div>"
            f"{_take_image(f'{alt} ({name})')}</div>"
        )
    first = escape(names[start])
    unseen = "".join(f"<span>{escape(name)}</span>" for name in names)
    _show(
        f'{_MOVABLE}<div class="book-strip" style="overflow:auto;white-space:nowrap">'
        f"{''.join(frames)}</div>"
        '<div class="book-control" style="display:none">'
        f'<div class="book-label"><output>{first}</output>{unseen}</div>'
        f'<input type="range" min="0" max="{len(values) - 1}" value="{start}" '
        f'aria-label="Move the figure" aria-valuetext="{first}" autocomplete="off" '
        f'oninput="{escape(_MOVE)}"></div>',
        caption,
        alt,
        start,
    )


def _take_image(alt: str) -> str:
    """Close the current figure, and return it as an img element."""
    if not plt.get_fignums():
        raise RuntimeError("no figure is open: draw one first, and omit plt.show()")
    picture = io.BytesIO()
    plt.savefig(picture, format="webp", pil_kwargs={"lossless": True})
    plt.close()
    source = "data:image/webp;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(alt)}" style="max-width:100%" src="{source}">'


def _show(content: str, text: str, alt: str, frame: int = 0) -> None:
    if not (text.strip() and alt.strip()):
        raise ValueError("a figure needs both a caption and alt text")
    figure = (
        f'<div class="book-figure" style="width:100%;max-width:825px;--frame:{frame}">'
        f"{_DARK}{content}</div>"
    )
    display({"text/html": figure, "text/plain": alt}, raw=True)
    display({"text/markdown": f"**Figure.** {text}"}, raw=True)
