"""Time one fit in a fresh process: python one_fit.py FAMILY fixed|tuned ROWS."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import model

from defglm.studies import true_dispersion, true_mean

family, strengths, n = sys.argv[1], sys.argv[2], int(sys.argv[3])
rng = np.random.default_rng(0)
frame = pd.DataFrame({"x": rng.random(n)})
# Rounded normal counts, since the library's own sampler would compile kernels early.
mu = true_mean(family, frame["x"])
variance = (mu if family == "poisson" else 0.64) / true_dispersion(1, frame["x"])
y = rng.normal(mu, np.sqrt(variance))
y = np.maximum(y.round(), 0) if family == "poisson" else y

fixed = {"dropout": (0.001, 0.1), "smoothing": (0.1, 1.0)}
estimator, times = model(family, **(fixed if strengths == "fixed" else {})), []
for rows in (1000, n):
    start = time.perf_counter()
    estimator.fit(frame[:rows], y[:rows])
    times.append(time.perf_counter() - start)
# Linux only. Its getrusage would report the parent's peak, if that was higher.
status = Path("/proc/self/status").read_text()
peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
result = {"family": family, "strengths": strengths, "n": n, "first": times[0]}
result |= {"seconds": times[1], "loss": estimator.objective_ / n}
print(json.dumps(result | {"bytes": peak}))
