"""The coverage and length of R's intervals, on the first data sets of each cell.

    python benchmarks/coverage_peers.py [--replicates N]

It needs R with mgcv, lmerTest and glmmTMB. It goes on from
`results/coverage_peers.csv`, so delete lines to run them again. mgcv's bands allow for
the smoothing parameters.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import records
from coverage_data import DESIGNS, RESPONSES, draw
from coverage_study import cells, generator

LINEAR, CURVES = "a + b + c", "s(x, k=10) + s(z, k=10)"
MODELS = {  # the mean and the dispersion, in R's syntax
    "few rows": (f"{LINEAR} + g", "1"),
    "curves": (f"{LINEAR} + {CURVES}", CURVES),
    "surfaces": (f"{LINEAR} + g + s(x, k=8, by=g) + te(z, w, k=4)", "1"),
    "many small groups": (f"{LINEAR} + (1 | id)", "1"),
    "few large groups": (f"{LINEAR} + (1 | id)", "1"),
    "dispersion terms": (f"{LINEAR} + g", "a + b"),
    "wrong tails": (f"{LINEAR} + g", "1"),
}


def cell(family: str, design: str, replicates: int) -> list[records.Record]:
    response, peer = RESPONSES[family], "mgcv"
    if DESIGNS[design].groups:
        peer = "lmerTest" if family == "gaussian" else "glmmTMB"
    samples = [
        draw(response, design, generator(family, design, i, 0))
        for i in range(replicates)
    ]
    rows = pd.concat(s.train.assign(replicate=i) for i, s in enumerate(samples))
    with tempfile.TemporaryDirectory() as name:
        folder, script = Path(name), Path(__file__).with_suffix(".R")
        rows.assign(trials=response.trials).to_csv(folder / "rows.csv", index=False)
        subprocess.run(
            ["Rscript", script, name, peer, response.family, *MODELS[design]],
            check=True,
        )
        found = pd.read_csv(folder / "ends.csv")
    lines = []
    for replicate, own in found.dropna().groupby("replicate"):
        sample, ends = samples[replicate], own.set_index("name")
        for (feature, truth), size in zip(sample.effects.items(), (0, 2, 5)):
            if feature in ends.index:
                low, high = ends.loc[feature, ["low", "high"]]
                lines.append(
                    (
                        f"mean: coefficient of {size} se",
                        low <= truth <= high,
                        high - low,
                    )
                )
        if "row" in ends.index:
            low, high = (ends.loc["row", end].to_numpy() for end in ("low", "high"))
            theta, length = (
                sample.train["theta"],
                response.mean(high) - response.mean(low),
            )
            lines.append(
                ("mean: band", np.mean((low <= theta) & (theta <= high)), length.mean())
            )
    table = pd.DataFrame(lines, columns=["measure", "rate", "length"]).astype(
        {"rate": float}
    )
    table = table.groupby("measure").agg(
        rate=("rate", "mean"),
        se=("rate", "sem"),
        length=("length", "median"),
        replicates=("rate", "size"),
    )
    labels = {"family": family, "design": design, "peer": peer, "tried": replicates}
    return [labels | line for line in table.reset_index().to_dict("records")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    options, done = parser.parse_args(), records.resume("coverage_peers")
    for key in cells(list(MODELS)):
        if key not in {(old["family"], old["design"]) for old in done}:
            done += cell(*key, options.replicates)
            records.write("coverage_peers", done)
            print(*key, flush=True)
