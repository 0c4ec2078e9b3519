"""The first run compiles its kernels one at a time. It says so, and a second process compiles those it needs last."""

import atexit
import logging
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress

import geokrige_gis as gk


class FirstRun(logging.Handler):
    def __init__(self, tell: Callable[[str], None], *, is_helped: bool) -> None:
        super().__init__()
        self._tell = tell
        self._is_helped = is_helped and (os.cpu_count() or 1) > 1

    def watch(self) -> None:
        logger = logging.getLogger("geokrige_gis.runtime.compiling")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage())
        if self._is_helped:
            nothing = subprocess.DEVNULL
            with suppress(OSError):
                words = [sys.executable, "-m", __name__]
                atexit.register(subprocess.Popen(words, stdin=nothing, stdout=nothing, stderr=nothing).kill)


def _map_a_made_up_survey() -> None:
    """A given model needs none of the exact search, which the run itself compiles meanwhile."""
    import numpy as np
    import pandas as pd

    warnings.simplefilter("ignore")
    samples = pd.DataFrame(np.random.default_rng(0).uniform(0, 1000, (60, 3)), columns=["x", "y", "z"])
    model = "nugget(1) + exponential(variance=1, scale=100)"
    gk.fit(samples, value="z", crs="none", model=model, approximation="vecchia", threads=1).predict(cell_size=20)


if __name__ == "__main__":
    _map_a_made_up_survey()
