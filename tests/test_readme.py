"""The README's example runs, and does what its comments say."""

import re
from pathlib import Path

import matplotlib.pyplot as plt


def test_example():
    text = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    [code] = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    names = {}
    exec(code, names)
    plt.close("all")
    model, rows, y = names["model"], names["rows"], names["y"]
    low, high = model.predict_interval(rows).to_numpy().T
    assert 0.88 < ((low <= y) & (y <= high)).mean() < 0.95
    gamma = model.predict_dispersion(rows)
    assert gamma.min() < 0.5 and gamma.max() > 1
