"""The variogram of a survey in time or depth, as a table."""

import pandas as pd

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.inference.variogram.along_axes import axis_variogram
from geokrige_gis.inference.variogram.empirical import Binning
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers


def variogram_table(problem: Problem, binning: Binning, model: Covariance | None, workers: Workers) -> pd.DataFrame:
    name = [*problem.samples.axes][-1]
    table = pd.DataFrame(axis_variogram(problem.data, binning, model, workers))
    if table.empty:
        raise InputError(f"No two samples lie within {binning.max_lag:g} of each other. Give a larger --max-lag.")
    return table.rename(columns={"lag": f"{name}_lag", "lag_upper": f"{name}_lag_upper"})
