"""The look that all of the book's figures share. Importing it applies the style."""

import matplotlib as mpl
from cycler import cycler

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
RED, SKY, GREY, BLACK = "#D55E00", "#56B4E9", "#7F7F7F", "#000000"

METHOD = {
    "bernoulli": BLUE,
    "gaussian": ORANGE,
    "pmle": GREEN,
    "auto": PURPLE,
    "peer": GREY,
    "truth": BLACK,
}
LABEL = {
    "bernoulli": "Bernoulli dropout",
    "gaussian": "Gaussian dropout",
    "pmle": "PMLE",
    "auto": "defglm default",
    "truth": "truth",
}
FAMILY = {"gaussian": "Gaussian", "poisson": "Poisson", "binomial": "binomial"}
WIDTH = 7.5  # inches: the page's text width

mpl.rcParams.update(
    {
        "figure.figsize": (WIDTH, 3.4),
        "figure.dpi": 110,
        "figure.constrained_layout.use": True,
        # An opaque ground keeps black labels legible on a dark page.
        "figure.facecolor": "white",
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PURPLE, RED, SKY, GREY]),
        "legend.frameon": False,
        "legend.fontsize": 9,
        "lines.linewidth": 1.6,
        "image.cmap": "viridis",
    }
)
