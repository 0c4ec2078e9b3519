"""Feed each reader for a share of the time. Any end but a result or one of the package's own errors is a fault."""

import argparse
import itertools
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import chdir, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from fuzz import inputs
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.predict.wanted_spans import wanted_spans
from geokrige_gis.specification.model_options import specify

EXAMPLES_A_ROUND = 200
SURVEY = "x,y,ph,clay,field\n" + "".join(
    f"{row},{row * 7 % 11},{6 + row / 9},{row % 5},{row % 2}\n" for row in range(12)
)


def read_table(case: tuple[tuple[str, bytes], dict[str, Any]]) -> None:
    (name, content), options = case
    Path(name).write_bytes(content)
    samples = gk.read_samples(name, value="ph" if b"p" in content else 3, **options)
    assert np.isfinite(samples.values).all() and np.isfinite(samples.coordinates).all()
    assert not shapely.is_missing(samples.to_geodataframe().geometry.to_numpy()).any()


def read_monitoring(case: tuple[dict[str, str], dict[str, Any], str]) -> None:
    files, options, wanted = case
    for name, text in files.items():
        Path(name).write_text(text, errors="replace")
    samples = gk.read_samples("t.csv", value="w" if options.get("time") == "columns" else "v", crs="none", **options)
    assert np.isfinite(samples.values).all() and len(samples.to_geodataframe()) == len(samples)
    read = samples._survey
    if read.axis:
        assert np.isfinite(read.spans).all() and all((np.diff(read.ends(name)) >= 0).all() for name in read.axes)
        with suppress(gk.InputError):
            assert np.isfinite(wanted_spans({f"at_{read.axis.name}": wanted}, read)[0]).all()


def read_outline(case: tuple[str, bytes]) -> None:
    name, content = case
    Path(name).write_bytes(content)
    assert np.isfinite(gk.Grid.from_template(name).bounds).all()


@cache
def survey() -> gk.Samples:
    return gk.read_samples("soil.csv", value="ph")


def read_model(content: bytes) -> None:
    Path("model.json").write_bytes(content)
    specify(survey()._survey, {"model": "model.json"})


def read_batch(content: bytes) -> None:
    Path("jobs.toml").write_bytes(content)
    gk.batch("jobs.toml", dry_run=True, threads=1)


READERS: dict[str, tuple[Callable[[Any], object], st.SearchStrategy[Any], int]] = {
    "table": (read_table, st.tuples(inputs.tables(), inputs.reading_options), 5),
    "monitoring": (read_monitoring, inputs.monitoring_tables(), 4),
    "outline": (read_outline, inputs.tables(), 2),
    "formula": (parse_formula, inputs.formulas, 1),
    "model": (read_model, inputs.model_files(), 1),
    "batch": (read_batch, inputs.batch_files(), 1),
}
"""Each with its inputs, and its share of the time."""


def fuzz(name: str, first_seed: int, seconds: float) -> Counter[str]:
    """A fault is printed once for each line that raises it, and the run goes on."""
    reader, cases, _ = READERS[name]
    outcomes = Counter(results=0, refusals=0, faults=0)
    seen = set()

    def attempt(case: Any) -> None:
        try:
            reader(case)
            outcomes["results"] += 1
        except gk.GeoKrigeError:
            outcomes["refusals"] += 1
        except Exception as error:
            outcomes["faults"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            last = [each for each in frames if f"{os.sep}geokrige_gis{os.sep}" in each.filename] or frames
            if (place := f"{last[-1].filename}:{last[-1].lineno}") not in seen:
                seen.add(place)
                print(f"{place}: {error!a:.200}\n    {case!a:.2000}", flush=True)

    rules = settings(
        max_examples=EXAMPLES_A_ROUND,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    end = time.monotonic() + seconds
    for round_number in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
        seed(f"{first_seed} {round_number}")(rules(given(cases)(lambda case: attempt(case))))()
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=READERS, action="append")
    given_options = parser.parse_args()
    shares = {name: READERS[name][2] for name in given_options.only or READERS}
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", category=RuntimeWarning, module="geokrige_gis")
    faults = 0
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ["HOME"] = folder
        Path("soil.csv").write_text(SURVEY)
        for name, share in shares.items():
            outcomes = fuzz(name, given_options.seed, 60 * given_options.minutes * share / sum(shares.values()))
            print(f"{name}: " + ", ".join(f"{count:,} {kind}" for kind, count in outcomes.items()), flush=True)
            faults += outcomes["faults"]
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
