"""The peers, in one R process that lives as long as a `with` block."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import pandas as pd

CPU_LIMIT = 40  # seconds a fit
SHORT_STEPS = "mu.step=0.5, sigma.step=0.5, nu.step=0.5"  # gamlss's cure for divergence


@dataclass(frozen=True)
class Model:
    """A peer's model. The response is ``y``; ``exposure`` and ``trials`` are used."""

    fitter: str  # gam, bam, gamlss, pscl, glmmTMB, or two_parts (two calls of gam)
    family: str
    mean: str
    dispersion: str = "1"
    further: str = ""  # arguments in R's syntax


@dataclass(frozen=True)
class Fit:
    status: str  # ok, error or time-out
    cpu: float
    clock: float
    message: str
    rows: pd.DataFrame  # for each test row: mean, spread and density; see peers.R


@dataclass(frozen=True)
class Session:
    requests: IO[str]
    replies: IO[str]
    folder: Path

    def fit(
        self,
        model: Model,
        train: pd.DataFrame,
        test: pd.DataFrame,
        limit: float = CPU_LIMIT,
    ) -> Fit:
        """Fit to `train` and predict `test`. The times are those of the fit alone.

        After an error, gamlss gets a second try with shorter steps.
        """
        train.to_csv(self.folder / "train.csv", index=False)
        test.to_csv(self.folder / "test.csv", index=False)
        words = self.folder, model.fitter, model.family, model.mean, model.dispersion
        print(*words, limit, model.further, sep="\t", file=self.requests, flush=True)
        reply = self.replies.readline()
        if not reply:
            raise RuntimeError("R stopped. Are the packages in peers.R installed?")
        status, cpu, clock, message = reply.rstrip("\n").split("\t")
        if status == "error" and model.fitter == "gamlss" and not model.further:
            return self.fit(replace(model, further=SHORT_STEPS), train, test, limit)
        path = self.folder / "fit.csv"
        rows = pd.read_csv(path) if status == "ok" else pd.DataFrame()
        return Fit(status, float(cpu), float(clock), message, rows)


@contextmanager
def session() -> Iterator[Session]:
    command = ["Rscript", str(Path(__file__).with_suffix(".R"))]
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process,
    ):
        assert process.stdin and process.stdout
        yield Session(process.stdin, process.stdout, Path(folder))
