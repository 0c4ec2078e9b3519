"""The keyword options, in the groups that several functions share. Each is named as on the command line."""

import difflib
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict, TypeVar, cast

from geokrige_gis.runtime.errors import GeoKrigeError
from geokrige_gis.runtime.workers import Progress

_Group = TypeVar("_Group")


class RunOptions(TypedDict, total=False):
    threads: int | None
    """Every core by default. The result does not depend on it."""
    progress: Progress | None
    """Called as progress(fraction, stage) in the calling thread. Returning False cancels."""


class ReadOptions(TypedDict, total=False):
    value: str
    """The column to map."""
    layer: str | None
    """The layer or sheet, where a file has several."""
    where: str | None
    """An SQL condition that rows must meet."""
    x: str | None
    y: str | None
    crs: Any
    """The samples' own CRS, overriding the file's; "none" for plain coordinates."""
    working_crs: Any
    """The projected CRS in which distances are measured."""
    swap_xy: bool
    nodata: float | str | Iterable[float | str] | None
    """Numbers or words that mean "missing"; "none" takes codes such as −9999 as real."""
    censored: str | None
    """What becomes of "<0.5": "half", "limit" or "drop"."""
    decimal: str | None
    encoding: str | None
    error_variance: str | None
    """A column with each sample's known measurement variance."""


class TrendOptions(TypedDict, total=False):
    trend: str | None
    """"constant" (default), "linear" or "quadratic"."""
    mean: float | None
    """A known mean, on the transformed scale, for simple kriging."""
    covariate: str | Iterable[str] | Mapping[str, Any] | None
    """COLUMN or NAME=RASTER, several of them, or {name: raster}."""
    factor: str | Iterable[str] | Mapping[str, Any] | None
    transform: str | None
    """"none" (default), "log", "sqrt", "boxcox" or "boxcox:LAMBDA"."""
    random_effect: str | Iterable[str] | None
    """Grouping columns, such as the sampling day, whose shifts are estimated and left out of the map."""


class BinOptions(TypedDict, total=False):
    lag_width: float | None
    max_lag: float | None
    estimator: str | None
    """Either "classical" (default) or "robust"."""


class FittingOptions(TrendOptions, total=False):
    method: str | None
    """One of "reml" (default), "ml", "wls" and "bayes". Counts take "ml" (default) or "bayes"."""
    family: str | None
    """One of "gaussian" (default), "poisson" and "binomial"."""
    exposure: str | None
    """For Poisson counts: the column of counting times, areas or populations."""
    trials: str | None
    """For binomial counts: the column of numbers tested. Without it, rows are 0 or 1."""
    anisotropy: str | None
    """One of "auto" (default), "on" and "off"."""
    seed: int | None


class BayesOptions(TypedDict, total=False):
    prior: str | Iterable[str] | Mapping[str, Any] | None
    """Such as "scale=100,200,400", or {"scale": [100, 200, 400]}."""
    chains: int | None
    iterations: int | None
    """Kept from each chain."""


class ModelOptions(FittingOptions, BinOptions, BayesOptions, total=False):
    model: str | os.PathLike[str] | None
    """A formula or a model file. By default a Matérn with a nugget, and a second structure if the data call for one."""
    bootstrap: int | None
    """Simulations for the anisotropy test's p-value, in place of χ²."""


class JointModelOptions(ModelOptions, total=False):
    secondary: str | Iterable[str] | Mapping[str, Any] | None
    """Variables to cokrige with: COLUMN or COLUMN=LAYER, several of them, or {column: layer}."""
    secondary_transform: str | Iterable[str] | None
    """One for all or one for each; by default the primary's."""
    secondary_trend: str | Iterable[str] | None
    cross_model: str | None
    """One of "full" (default), "separable" and "shared"."""


class NeighbourOptions(TypedDict, total=False):
    neighbors: str | int | None
    """"auto" (default), "all" or a number of nearest samples."""
    max_distance: float | None


class BandOptions(NeighbourOptions, total=False):
    nugget_mode: str | None
    """"include" (default), "filter" or "exact"."""
    exceed: float | Iterable[float] | None
    """Thresholds; each adds prob_above_<T>."""
    quantile: float | Iterable[float] | None
    """Probabilities; each adds quantile_<Q>."""
    all_variables: bool
    """Add <NAME>_prediction and <NAME>_std_error for each secondary variable."""


class PlaceOptions(TypedDict, total=False):
    template: Any
    """A raster, polygons or a Grid."""
    cell_size: float | None
    extent: Any
    """xmin, ymin, xmax, ymax."""
    mask: Any
    at: Any
    """Points to predict at, in place of a grid."""
    blocks: Any
    """Polygons to average over."""


class TargetOptions(PlaceOptions, total=False):
    support: str | None
    """Either "point" (default) or "cell"."""


class OutputOptions(TypedDict, total=False):
    output: str | os.PathLike[str] | None
    overwrite: bool


class ReportOptions(OutputOptions, total=False):
    report: str | os.PathLike[str] | None
    """An HTML page to write as well."""


class FitOptions(ReadOptions, JointModelOptions, RunOptions, total=False):
    """Of `fit`."""


class PredictOptions(BandOptions, RunOptions, total=False):
    """Of `FittedModel.predict` and its siblings."""


class FitModelOptions(FitOptions, ReportOptions, total=False):
    """Of `fit_model`."""

    profile: str | Iterable[str] | None
    """Trace the profile likelihood of "smoothness" or "lambda"."""


class KrigeOptions(FitOptions, ReportOptions, BandOptions, TargetOptions, total=False):
    """Of `krige`."""

    scheduler: Any
    """The address of a Dask scheduler, or a Client, to spread a map's windows over."""


class RealizationOptions(RunOptions, total=False):
    """Of `FittedModel.simulate` and its siblings."""

    realizations: int | None
    """100 by default."""
    seed: int | None
    nugget_mode: str | None
    all_variables: bool
    """Simulate the secondary variables too, jointly with the primary."""


class PolygonSimulationOptions(RealizationOptions, total=False):
    """Of `FittedModel.simulate_blocks`."""

    exceed: float | Iterable[float] | None
    quantile: float | Iterable[float] | None


class SimulateOptions(FitOptions, PolygonSimulationOptions, PlaceOptions, OutputOptions, total=False):
    """Of `simulate`."""


class BatchOptions(RunOptions, total=False):
    """Of `batch`."""

    dry_run: bool
    overwrite: bool
    """Also replace files that the batch did not write itself."""
    scheduler: Any


class SchemeOptions(NeighbourOptions, total=False):
    folds: int | None
    """The number of folds; leave-one-out by default."""
    block_size: float | str | None
    """The side of the square blocks that make up the folds, or "auto"."""
    holdout: Any
    """A layer of other samples to score on."""


class CrossValidateOptions(SchemeOptions, RunOptions, total=False):
    """Of `FittedModel.cross_validate`."""

    seed: int | None


class ValidateOptions(FitOptions, ReportOptions, SchemeOptions, total=False):
    """Of `validate`."""


class CompareOptions(ReadOptions, FittingOptions, SchemeOptions, RunOptions, OutputOptions, total=False):
    """Of `compare`."""

    model: Iterable[str | os.PathLike[str]] | None
    """By default matern, exponential, spherical and gaussian."""


class VariogramOptions(FitOptions, OutputOptions, total=False):
    """Of `variogram`."""

    kind: str | None
    direction: float | Iterable[float] | None
    """Azimuths, each of which gets its own variogram."""
    tolerance: float | None
    """Degrees either side of a direction; 22.5 by default."""
    envelope: int | None
    """Permutations for the band in which 95% of variograms with no spatial structure lie."""
    plot: str | os.PathLike[str] | None


class DesignOptions(ReadOptions, ModelOptions, RunOptions, OutputOptions, total=False):
    """Of `design`."""

    count: int
    layout: str | None
    extra: int | None
    """How many of the sites are close pairs or infill; a fifth by default."""
    pair_distance: float | None
    """The most that a close pair lies apart; a quarter of the spacing by default."""
    samples: Any
    """An earlier survey to add to."""


class UnknownOptionError(GeoKrigeError, TypeError):
    """A function was given a keyword that it does not take."""


def require_known(function: str, options: Mapping[str, Any], group: type) -> None:
    known = list(group.__annotations__)
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1, cutoff=0.72)
            advice = f"Did you mean '{close[0]}'?" if close else f"It takes: {', '.join(known)}."
            raise UnknownOptionError(f"{function}() has no option '{name}'. {advice}")


def given(options: Mapping[str, Any], group: type[_Group]) -> _Group:
    """The options of one group that are set. None, False and an empty list all mean "as by default"."""
    return cast(
        _Group, {name: value for name, value in options.items() if name in group.__annotations__ and is_set(value)}
    )


def is_set(value: Any) -> bool:
    return value is not None and value is not False and not (isinstance(value, list | tuple) and not value)


def several(value: Any) -> list[Any]:
    """A repeatable option as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
