"""The job that flags doubtful readings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige_gis.io.crs import crs_code, reproject
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import TABLE_SUFFIXES
from geokrige_gis.io.wording import labelled, tabulated
from geokrige_gis.jobs.job import running
from geokrige_gis.options import CleanOptions, ReadOptions, given
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.results.base import Result
from geokrige_gis.results.sections.tracks import cleaning_facts, flag_counts, track_rows
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.bounds import parse_bounds
from geokrige_gis.survey.reading import judge_rows, read_as_logged
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.tracks.cleaning import Findings, Reason

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Cleaning(Result):
    """What `clean` found.

    Attributes
    ----------
    points : GeoDataFrame
        Every row as it was, with `flag` (1 if doubtful, else 0) and `reason`. With `tracks`, also `pass`, and
        `x_shifted` and `y_shifted`: the position corrected for the lag.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> points = gk.clean("sample_layers/harvest.csv", value="yield", tracks="time").points
    >>> points["reason"].value_counts().idxmax()
    'pass_end'
    """

    points: gpd.GeoDataFrame
    _samples: Survey
    _findings: Findings

    def plot(self) -> "Figure":
        """A map of the readings, marked by their reasons.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> gk.clean("sample_layers/harvest.csv", value="yield", tracks="time").plot().savefig("flags.png")
        """
        from geokrige_gis.plots.flags import plot_flags

        return plot_flags(self._findings)

    def _facts(self) -> dict[str, Any]:
        flagged = int(np.count_nonzero(self._findings.reasons))
        return {
            "value": self._samples.value,
            "rows": {"kept": len(self.points) - flagged, "flagged": flagged},
            **cleaning_facts(self._findings),
            "crs": crs_code(self._samples.crs),
            "units": self._samples.units,
        }

    def _text(self) -> str:
        total = len(self.points)
        counts = {name: count for name, count in flag_counts(self._findings).items() if count}
        flagged = f"{sum(counts.values()):,} flagged" if counts else "none flagged"
        head = [("Rows", f"{total:,} of '{self._samples.value}', {flagged}")]
        text = labelled(head + track_rows(self._findings, self._samples.units))
        rows = [(name, f"{count:,}", f"{count / total:.1%}") for name, count in counts.items()]
        return f"{text}\n\n{tabulated(('reason', 'rows', 'share'), rows)}" if rows else text


@takes_options
def clean(samples: Source, **options: Unpack[CleanOptions]) -> Cleaning:
    """Flag doubtful readings, and say why. Nothing is deleted: `output` gets every row.

    With `tracks`, these are the readings that any other function leaves out when it is given the same option. Without
    it, only the values are judged, against `bounds` and against their nearest neighbours.

    Parameters
    ----------
    samples : path or table
        The survey, as `read_samples` takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> result = gk.clean("sample_layers/harvest.csv", value="yield", tracks="time", output="flagged.gpkg")
    >>> result.to_dict()["tracks"]["passes"]
    24
    """
    if isinstance(samples, Samples):
        raise InputError("These samples are read already, and may lack rows. Give clean the file or the table itself.")
    with running("clean", samples, options) as job:
        path = job.claim("output", TABLE_SUFFIXES, "Flagged readings")
        bounds = parse_bounds(job.options.get("bounds", "none"))
        job.workers.begin("Reading the samples")
        logged = read_as_logged(samples, given(job.options, ReadOptions), quietly=True)
        job.workers.begin("Cleaning")
        findings = judge_rows(logged, bounds)
        assert logged.whole is not None
        points = with_columns(logged.whole, _columns(findings, logged))
        if path:
            job.write_layer(points, path)
        return job.finished(Cleaning(points=points, _samples=logged, _findings=findings))


def _columns(findings: Findings, samples: Survey) -> dict[str, Any]:
    names = np.array([None if reason == Reason.KEPT else reason.name.lower() for reason in Reason])
    columns = {
        "flag": (findings.reasons != Reason.KEPT).astype(int),
        "reason": pd.array(names[findings.reasons], "string"),
    }
    if findings.places is None:
        return columns
    x, y = reproject(findings.points, samples.crs, samples.layer.crs).T
    return {"pass": pd.array(findings.places[:, 0], "Int64"), **columns, "x_shifted": x, "y_shifted": y}
