"""What the benchmarks share: synthetic surveys, and timing with peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tests.support import ROOT, Matern, torus_field

DATA = Path(os.environ.get("GEOKRIGE_SHARED", ROOT.parent / "shared")) / "data"
SIDE = 10_000.0
EXPONENTIAL = "nugget(0.1) + exponential(variance=1, scale=800)"
MATERN = "nugget(0.1) + matern(variance=1, scale=800, smoothness=0.8)"


@dataclass(frozen=True)
class Usage:
    seconds: float
    gigabytes: float
    printed: str

    @property
    def answer(self) -> Any:
        return json.loads(self.printed)


def survey(count: int, seed: int = 0) -> pd.DataFrame:
    """Uniform in a 10 km square, from the exponential model: scale 800, variance 1, nugget 0.1."""
    generator, cells = np.random.default_rng(seed), 2000 if count > 1000 else 500
    field = torus_field(Matern(scale=800), cells, SIDE / cells, generator)
    points = generator.uniform(0, SIDE, (count, 2))
    values = field[*(points * cells / SIDE).astype(int).T] + generator.normal(0, 0.1**0.5, count)
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": values})


def best_seconds(work: Callable[[], object], runs: int = 3) -> float:
    """The fastest of a few runs, after one that loads and compiles."""
    work()
    return min(seconds(work) for _ in range(runs))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measured(words: Sequence[object], **variables: str) -> Usage:
    """A whole process, start-up included. A small launcher reports its peak, which would otherwise include ours."""
    launcher = (
        "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr); sys.exit(status)"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", launcher, *map(str, words)], capture_output=True, text=True, env=os.environ | variables
    )
    if done.returncode:
        raise RuntimeError(f"{words[0]} failed:\n{done.stderr}")
    peak = int(done.stderr.split()[-1]) * (1 if sys.platform == "darwin" else 1024)
    return Usage(time.perf_counter() - start, peak / 1e9, done.stdout)


def geokrige(*words: object, **variables: str) -> Usage:
    return measured([sys.executable, "-m", "geokrige_gis", *words, "--overwrite", "--json"], **variables)


def show(work: str, found: str, target: str, met: bool) -> None:
    print(f"| {work} | {found} | {target} | {'met' if met else '**missed**'} |", flush=True)


def run_chosen(benchmarks: Sequence[Callable[[Path], None]]) -> None:
    """All of them, or those named on the command line."""

    known = {each.__name__: each for each in benchmarks}
    if unknown := set(sys.argv[1:]) - known.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    print("| work | measured | target | |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or known:
        with tempfile.TemporaryDirectory() as folder:
            known[name](Path(folder))
