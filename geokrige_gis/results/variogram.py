"""The empirical variogram in its several views."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.empirical import MOST_PAIRS, Binning, Bins, PairSweep
from geokrige_gis.io.wording import figure, labelled, tabulated
from geokrige_gis.options import VariogramOptions, setting, several
from geokrige_gis.problem.problem import Problem
from geokrige_gis.problem.variogram import variogram_table
from geokrige_gis.results.base import Result, sample_facts
from geokrige_gis.results.summary import facts, sample_rows, summary_text
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, warn
from geokrige_gis.runtime.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CLOUD_PAIRS = 200_000
MOST_PERMUTATIONS = 9999
MOST_DIRECTIONS = 18
_MOST_MAP_BINS = 100
_MOST_PRINTED_ROWS = 100


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Variogram(Result):
    """An empirical variogram, of the residuals when there is a trend.

    Attributes
    ----------
    table : DataFrame
        Binned: [azimuth,] upper, pairs, distance, semivariance, robust [, envelope_low, envelope_high]. Map: east,
        north, and the same estimates. Cloud: first, second, distance, azimuth, semivariance. With secondary
        variables: kind, first, second, upper, pairs, distance, semivariance.
    kind : str
        "binned", "cloud" or "map".
    samples_used : int
        Fewer than all when a random subset stood in for a very large survey.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> list(gk.variogram("sample_layers/soil.gpkg", value="ph").table)
    ['upper', 'pairs', 'distance', 'semivariance', 'robust']
    """

    table: pd.DataFrame
    kind: str
    samples_used: int
    _binning: Binning
    _problem: Problem
    _solution: Solution | None = None

    def plot(self, ax: Any = None) -> "Figure":
        """The estimates, under the model if one was fitted.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> gk.variogram("sample_layers/soil.gpkg", value="ph", direction=[60, 150]).plot().savefig("directions.png")
        """
        from geokrige_gis.plots.variograms import plot_variogram

        return plot_variogram(self.table, self.kind, self._binning, self._problem, self._solution, ax)

    def _facts(self) -> dict[str, Any]:
        details = {
            "kind": self.kind,
            "samples_used": self.samples_used,
            "sampled": self.samples_used < len(self._problem.data),
        }
        details |= {
            "lag_width": self._binning.width,
            "max_lag": self._binning.max_lag,
            "table": self.table.to_dict("records"),
        }
        return {
            **(facts(self._solution) if self._solution else sample_facts(self._problem.samples)),
            "variogram": details,
        }

    def _text(self) -> str:
        head = summary_text(self._solution) if self._solution else labelled(sample_rows(self._problem.samples))
        if len(self.table) > _MOST_PRINTED_ROWS:
            return f"{head}\n\nThe {self.kind} table has {len(self.table):,} rows; -o writes it, and --plot draws it."
        rows = (
            [cell if isinstance(cell, str) else figure(float(cell)) for cell in row]
            for row in self.table.to_numpy(object)
        )
        return f"{head}\n\n{tabulated(list(self.table.columns), rows)}"


def empirical_variogram(problem: Problem, binning: Binning, options: VariogramOptions, workers: Workers) -> Variogram:
    data = problem.data
    kind = options.get("kind", "binned")
    permutations = options.get("envelope", 0)
    if not isinstance(permutations, Integral) or not (
        permutations == 0 or 19 <= int(permutations) <= MOST_PERMUTATIONS
    ):
        raise InputError(f"--envelope is a number of permutations, from 19 to {MOST_PERMUTATIONS:,}; 99 is usual.")
    most = MOST_CLOUD_PAIRS if kind == "cloud" else min(MOST_PAIRS, 5 * MOST_PAIRS / (1 + int(permutations)))
    sweep = PairSweep(data.points, binning.max_lag, problem.specification.seed, most)
    if sweep.sampled:
        warn(
            f"There are too many pairs, so the variogram is of a random {len(sweep.rows):,} of the {len(data):,} "
            "samples."
        )
    workers.begin("Computing the variogram", 1 + int(permutations))
    if kind == "cloud":
        table = _cloud(problem, sweep)
    elif kind == "map":
        table = _map(data.residuals, sweep, binning, workers)
    else:
        table = _binned(data.residuals, sweep, binning, options, problem.specification.seed, workers)
    if table.empty:
        raise InputError(f"No two samples lie within {binning.max_lag:g} of each other. Give a larger --max-lag.")
    return Variogram(table=table, kind=kind, samples_used=len(sweep.rows), _binning=binning, _problem=problem)


def _filled(bins: Bins, **columns: Any) -> pd.DataFrame:
    estimates = {name: getattr(bins, name) for name in ("pairs", "distance", "semivariance", "robust")}
    table = pd.DataFrame(
        {name: np.broadcast_to(column, bins.pairs.shape).ravel() for name, column in (columns | estimates).items()}
    )
    return table[table["pairs"] > 0].reset_index(drop=True)


def _binned(
    values: Floats, sweep: PairSweep, binning: Binning, options: VariogramOptions, seed: int, workers: Workers
) -> pd.DataFrame:
    directions = several(options.get("direction"))
    if len(directions) > MOST_DIRECTIONS or not all(
        isinstance(direction, Real) and abs(float(direction)) <= 360 for direction in directions
    ):
        raise InputError(f"--direction takes up to {MOST_DIRECTIONS} azimuths, in degrees clockwise from north.")
    tolerance = setting(options, "tolerance") if directions else 90.0
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) <= 90:
        raise InputError(f"--tolerance must be above 0 and at most 90 degrees, not {tolerance!r}.")
    azimuths = np.array(list(dict.fromkeys(directions)) or [0], float)

    def binned(own: Floats) -> Bins:
        found = sweep.by_direction(own, binning.width, binning.count, azimuths, float(tolerance), workers)
        workers.advance(1)
        return found

    bins = binned(values)
    upper = np.minimum(binning.width * np.arange(1, binning.count + 1), binning.max_lag)
    table = _filled(bins, **({"azimuth": azimuths[:, None]} if directions else {}), upper=upper)
    if permutations := options.get("envelope"):
        # With no spatial structure, the real variogram would fall outside these ranks in one bin of twenty.
        seeds = np.random.SeedSequence(seed).spawn(permutations)
        shuffled = workers.map(
            lambda stream: binned(np.random.default_rng(stream).permutation(values)).estimate(binning.estimator), seeds
        )
        ranked = np.sort(shuffled, axis=0)[:, bins.pairs > 0]
        rank = max((permutations + 1) // 40, 1)
        table["envelope_low"] = ranked[rank - 1]
        table["envelope_high"] = ranked[-rank]
    return table


def _map(values: Floats, sweep: PairSweep, binning: Binning, workers: Workers) -> pd.DataFrame:
    if binning.count > _MOST_MAP_BINS:
        raise InputError(f"A variogram map has at most {_MOST_MAP_BINS} lags each way. Use a larger --lag-width.")
    lags = binning.width * np.arange(-binning.count, binning.count + 1)
    return _filled(sweep.by_lag(values, binning.width, binning.count, workers), east=lags[None], north=lags[:, None])


def _cloud(problem: Problem, sweep: PairSweep) -> pd.DataFrame:
    """`first` and `second` are the samples' rows or lines in the file."""
    data = problem.data
    pairs = sweep.rows[KDTree(data.points[sweep.rows]).query_pairs(sweep.cutoff, output_type="ndarray")]
    east, north = (data.points[pairs[:, 0]] - data.points[pairs[:, 1]]).T
    numbers = np.sort(problem.samples.layer.row_numbers[problem.rows[pairs]], axis=1)
    columns = {"first": numbers[:, 0], "second": numbers[:, 1], "distance": np.hypot(east, north)}
    columns |= {
        "azimuth": np.degrees(np.arctan2(east, north)) % 180,
        "semivariance": np.diff(data.residuals[pairs])[:, 0] ** 2 / 2,
    }
    return pd.DataFrame(columns).sort_values(["first", "second"], ignore_index=True)


def variogram_along_axes(
    problem: Problem, binning: Binning, covariance: Covariance | None, workers: Workers
) -> Variogram:
    workers.begin("Computing the variogram")
    table = variogram_table(problem, binning, covariance, workers)
    return Variogram(table=table, kind="binned", samples_used=len(problem.data), _binning=binning, _problem=problem)
