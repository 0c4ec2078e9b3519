"""The variograms of several variables, as one table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geokrige_gis.inference.variogram.cross import MOST_OF_A_VARIABLE, Curve, empirical_curves
from geokrige_gis.inference.variogram.empirical import Binning
from geokrige_gis.problem.problem import Problem
from geokrige_gis.results.variogram import Variogram
from geokrige_gis.runtime.errors import InputError, warn
from geokrige_gis.runtime.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _CrossVariogram(Variogram):
    _curves: list[Curve]

    def plot(self, ax: Any = None) -> "Figure":
        from geokrige_gis.plots.cross_variograms import plot_curves

        return plot_curves(self._curves, self._problem, self._solution.whole_model if self._solution else None, ax)


def cross_variogram(problem: Problem, binning: Binning, workers: Workers) -> Variogram:
    for variable in problem.variables:
        if len(variable.data) > MOST_OF_A_VARIABLE:
            warn(
                f"The variograms use a random {MOST_OF_A_VARIABLE:,} of the {len(variable.data):,} samples of "
                f"'{variable.samples.value}'."
            )
    workers.begin("Computing the variograms")
    if not (curves := empirical_curves(problem.stack, binning, workers)):
        raise InputError(f"No two samples lie within {binning.max_lag:g} of each other. Give a larger --max-lag.")
    names = np.array([variable.samples.value for variable in problem.variables], object)
    table = pd.concat(
        [pd.DataFrame(vars(curve) | {"first": names[curve.first], "second": names[curve.second]}) for curve in curves],
        ignore_index=True,
    )
    used = min(len(problem.data), MOST_OF_A_VARIABLE)
    return _CrossVariogram(
        table=table, kind="binned", samples_used=used, _binning=binning, _problem=problem, _curves=curves
    )
