"""The invented data of "Your own data"."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

_FOLDER = TemporaryDirectory()  # removed when Python ends
EXAMPLE = Path(_FOLDER.name) / "hires.csv"
FIRST_DAY, DAYS = pd.Timestamp("2024-04-01"), 183
# Each station's effect on the log of its hires; they average zero.
STATIONS = dict(
    zip("ABCDEFGH", np.array([0, 2, -1, 3, -3, 1, -2, 0]) / 10, strict=True)
)


def hire_truth(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The mean of the invented bicycle hires, and their mean over their variance."""
    angle, rain = 2 * np.pi * rows["hour"] / 24, rows["weather"] == "rain"
    daily = -0.5 * np.cos(angle - 0.4) - 0.3 * np.cos(2 * angle - 0.4)
    season = -(((rows["date"] - FIRST_DAY).dt.days / DAYS - 0.6) ** 2)
    station = rows["station"].map(STATIONS).astype(float)
    mean = rows["minutes"] * np.exp(0.4 + daily + season + station - 0.4 * rain)
    return mean, np.exp(-0.4 + np.cos(angle - 1.3) - 0.6 * rain)


def example_file(n: int = 2000) -> Path:
    """Write a CSV file of invented counts, with a few gaps in one column."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "station": rng.choice(list(STATIONS), n),
            "date": FIRST_DAY + pd.to_timedelta(rng.integers(DAYS, size=n), "D"),
            "hour": rng.integers(24, size=n),
            "weather": rng.choice(["dry", "rain"], n, p=[0.7, 0.3]),
            "minutes": rng.choice([45, 60], n, p=[0.2, 0.8]),
        }
    )
    # Not double Poisson: the model should be only roughly right, as it is in practice.
    rows["hires"] = [
        rng.negative_binomial(mean * gamma / (1 - gamma), gamma)
        if gamma < 1
        else rng.binomial(N := round(mean / (1 - 1 / gamma)), mean / N)
        for mean, gamma in zip(*hire_truth(rows), strict=True)
    ]
    rows.loc[rng.choice(n, 12, replace=False), "weather"] = np.nan
    rows.to_csv(EXAMPLE, index=False)
    return EXAMPLE


def invent_policies(n: int = 10_000) -> pd.DataFrame:
    """Insurance policies, of which the short ones have more claims per year."""
    rng = np.random.default_rng(0)
    years = rng.uniform(0.02, 1, n)
    claims = rng.poisson(0.3 * years**0.3)
    return pd.DataFrame({"years": years, "cost": rng.gamma(2 * claims, 500.0)})
