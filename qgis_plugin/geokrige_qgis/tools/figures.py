"""The numbers and texts that algorithms give beside their files, for models and scripts to use."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsProcessingOutputBoolean,
    QgsProcessingOutputDefinition,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
)


@dataclass(frozen=True)
class Figure:
    id: str
    label: str
    path: str
    """The keys that lead to it in what the engine's `--json` prints."""
    kind: type[QgsProcessingOutputDefinition] = QgsProcessingOutputNumber

    def definition(self) -> QgsProcessingOutputDefinition:
        return self.kind(self.id, self.label)

    def value(self, result: Any) -> Any:
        for key in self.path.split("."):
            result = dict(enumerate(result)).get(int(key)) if isinstance(result, list) else (result or {}).get(key)
        return result


FIT = (
    Figure("FORMULA", "Formula of the fitted model", "model.formula", QgsProcessingOutputString),
    Figure("SAMPLES_USED", "Samples used", "samples.used"),
    Figure("SAMPLES_DROPPED", "Samples dropped", "samples.dropped"),
    Figure("NUGGET", "Nugget", "model.nugget"),
    Figure("TOTAL_SILL", "Total sill", "model.total_sill"),
    Figure("LOG_LIKELIHOOD", "Log-likelihood", "log_likelihood"),
    Figure("AIC", "AIC", "aic"),
    Figure("VERDICT", "Verdict: good, weak or none", "verdict.level", QgsProcessingOutputString),
)
SCORES = (
    Figure("RMSE", "Typical error in validation (RMSE)", "validation.rmse"),
    Figure("MAE", "Mean absolute error in validation", "validation.mae"),
    Figure("MEAN_ERROR", "Mean error in validation", "validation.mean_error"),
    Figure("COVERAGE_95", "Share of samples within their 95% interval", "validation.coverage_95"),
    Figure("CRPS", "CRPS in validation", "validation.crps"),
    Figure("RMSE_WITHOUT_SECONDARY", "RMSE of plain kriging, when cokriging", "validation.rmse_without_secondary"),
    Figure("R_SQUARED", "R² in validation", "validation.r_squared"),
    Figure("GAIN_OVER_MEAN", "Share by which the RMSE is below that of using the mean", "validation.gain_over_mean"),
    Figure("ACCURACY", "Share of the classes predicted rightly", "validation.accuracy"),
    Figure("BRIER_SCORE", "Brier score of the classes' probabilities", "validation.brier_score"),
    Figure("REFITTED", "Whether validation fitted the model again", "validation.refitted", QgsProcessingOutputBoolean),
)
