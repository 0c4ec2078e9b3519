"""For the plugin's model panel: a survey's fit and variogram, then the scores of that model as it is adjusted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geokrige_gis.covariance.formula import format_model, rounded
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.inference.variogram.envelope import Dots, envelopes
from geokrige_gis.io.crs import unit_label
from geokrige_gis.io.sources import Source
from geokrige_gis.options import FitOptions
from geokrige_gis.problem.building import build_problem
from geokrige_gis.results.validation import validated
from geokrige_gis.runtime.errors import InputError, collect_warnings, silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.model_options import specify
from geokrige_gis.survey.samples import as_survey
from geokrige_gis.survey.survey import Survey

MOST_SCORED = 1500
"""So many samples are validated in well under a second."""
_PATCHES = 15
"""A larger survey is scored in patches, since a thinned one would lack the close neighbours that the map has."""
_MOST_OUTLIERS = 50
_MOST_BARS = 40
_SPARED = 0.001
"""Of a large survey, at each end of the histogram: a few spikes would squeeze all the rest into one bar."""
_LAGS = np.linspace(0, 2, 201) ** 3
"""In ranges: close together where a curve is steep, and far enough for any to level off."""
_SCORES = ("rmse", "r_squared", "coverage_95", "crps", "count", "outliers")


class Tuning:
    """An adjustment scales all structures alike, so their shapes and directions stay as they were fitted."""

    def __init__(self, source: Source, options: FitOptions) -> None:
        # One curve cannot show a model that varies across the field.
        options = {"transform": "auto", **options, "vary": "none"}
        with collect_warnings() as warnings, Workers.of(options) as workers:
            workers.begin("Reading the samples")
            samples = as_survey(source, options)
            self._solution = fit_problem(build_problem(samples, specify(samples, options)), workers)
            self._envelope = envelopes(self._solution.unexplained, self._solution.model, workers)[0]
        self.warnings = list(dict.fromkeys([*samples.warnings, *warnings]))
        model = self._solution.model
        if model.intrinsic:
            raise InputError("This model has no sill or range to adjust. Choose another shape.")
        # With no pattern at all, there must still be a curve to pull up.
        self._structures = model.structures or (Structure("exponential", 1.0, self._envelope.cutoff / 10),)
        self._range = max(structure.practical_range or 0 for structure in self._structures)
        self._fitted = {"nugget": model.nugget, "sill": model.total_sill, "range": self._range}
        self._scored = _in_patches(samples)

    def description(self) -> dict[str, Any]:
        problem = self._solution.problem
        values = np.sort(problem.samples.values)
        spared = int(_SPARED * len(values))
        bars = min(math.ceil(2 * len(values) ** (1 / 3)), _MOST_BARS)
        counts, edges = np.histogram(values, bars, (values[spared], values[-1 - spared]))
        return {
            "samples": len(values),
            "units": unit_label(problem.samples.units),
            "transformed": problem.transform.power is not None,
            "histogram": {"edges": edges.tolist(), "counts": counts.tolist()},
            "cutoff": self._envelope.cutoff,
            "lags": _LAGS.tolist(),
            "directions": [self._direction(direction) for direction in self._envelope.directions],
            "fitted": self._fitted,
            "diameter": problem.stack.diameter,
            "scores": self._scores_of(self._solution.formula),
            "warnings": self.warnings,
        }

    def scores(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """Of the model with this `nugget`, total `sill` and practical `range`."""
        if not (0 <= numbers["nugget"] <= numbers["sill"] and numbers["sill"] > 0 and numbers["range"] > 0):
            raise InputError("The sill and the range must be above zero, and the nugget between zero and the sill.")
        if numbers == self._fitted:
            return self._scores_of(self._solution.formula)
        model = self._model(numbers["nugget"], numbers["sill"], numbers["range"])
        return self._scores_of(" + ".join([format_model(model), *self._solution.response_terms]))

    def _model(self, nugget: float, sill: float, reach: float) -> Model:
        rise = (sill - nugget) / sum(structure.variance for structure in self._structures)
        stretch = reach / self._range
        scaled = [
            replace(structure, variance=rounded(structure.variance * rise), scale=rounded(structure.scale * stretch))
            for structure in self._structures
        ]
        return Model(rounded(nugget), tuple(scaled) if rise else ())

    def _direction(self, dots: Dots) -> dict[str, Any]:
        """Its dots, and its `curve` for a nugget of 0, a sill of 1 and a range of 1, which the panel only stretches."""
        angle = math.radians(dots.azimuth or 0)
        lags = np.outer(_LAGS, [math.sin(angle), math.cos(angle)])
        # Wild readings are given an error variance, which is in the dots and not in the model.
        known_error = self._envelope.model.nugget - self._solution.model.nugget
        return {
            "azimuth": dots.azimuth,
            "distance": dots.distance.tolist(),
            "semivariance": np.maximum(dots.semivariance - known_error, 0).tolist(),
            "pairs": dots.pairs.tolist(),
            "curve": self._model(0, 1, 1).semivariance(lags).tolist(),
        }

    def _scores_of(self, formula: str) -> dict[str, Any]:
        with silenced(), Workers() as workers:
            solution = fit_problem(build_problem(self._scored, specify(self._scored, {"model": formula})), workers)
            validation = validated(solution, {}, workers)
        columns = validation._columns
        flagged = np.flatnonzero(columns["outlier"])
        worst = flagged[np.argsort(-np.abs(columns["z_score"][flagged]))][:_MOST_OUTLIERS]
        return {
            "formula": formula,
            **{name: getattr(validation, name) for name in _SCORES},
            "observed": columns["observed"].tolist(),
            "predicted": columns["prediction"].tolist(),
            "flagged": flagged.tolist(),
            "worst": [
                {
                    "id": int(validation._layer.row_numbers[row]),
                    **{name: float(columns[name][row]) for name in ("observed", "prediction", "z_score")},
                }
                for row in worst
            ],
        }


def _in_patches(samples: Survey) -> Survey:
    if len(samples) <= MOST_SCORED:
        return samples
    points = samples.coordinates
    centres = points[np.random.default_rng(0).choice(len(points), _PATCHES, replace=False)]
    left_out = np.ones(len(points), bool)
    size = MOST_SCORED // _PATCHES
    for centre in centres:
        left_out[np.argpartition(np.hypot(*(points - centre).T), size)[:size]] = False
    return samples.without(left_out, "no place in a patch", quietly=True)
