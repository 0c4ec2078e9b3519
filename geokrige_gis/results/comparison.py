"""Several models of the same samples, ranked."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.model_file import names_a_file
from geokrige_gis.io.wording import figure, labelled, tabulated
from geokrige_gis.options import CrossValidateOptions
from geokrige_gis.problem.problem import Problem
from geokrige_gis.results.base import Result, sample_facts
from geokrige_gis.results.summary import aic_of, sample_rows
from geokrige_gis.results.validation import is_too_dear_to_refit, validated
from geokrige_gis.runtime.errors import InputError, listing, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.survey import Survey

MOST_MODELS = 50
_SCORES = ("rmse", "crps", "coverage_95")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Result):
    """Models ranked on the same samples: the outcome of `compare`.

    Attributes
    ----------
    table : DataFrame
        Lowest AIC first: model, parameters, log_likelihood, aic, delta_aic, rmse, crps, coverage_95,
        validation_rank, converged, formula and refitted; with secondary variables, also cross_model.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
    >>> float(fit.compare("spherical").table["delta_aic"][0])
    0.0
    """

    table: pd.DataFrame
    _samples: Survey

    def _facts(self) -> dict[str, Any]:
        return {**sample_facts(self._samples), "comparison": self.table.to_dict("records")}

    def _text(self) -> str:
        header = ["Model", "Parameters", "Log-likelihood", "ΔAIC", "RMSE", "CRPS", "95% coverage"]
        names = self._names
        rows = [
            [
                names[row.Index],
                str(row.parameters),
                f"{row.log_likelihood:,.2f}",
                f"{row.delta_aic:.1f}",
                figure(row.rmse),
                figure(row.crps),
                f"{row.coverage_95:.1%}",
            ]
            for row in self.table.itertuples()
        ]
        best = [
            ("Lowest AIC", f"{names[0]}; a difference below about 2 means little"),
            ("Lowest CRPS", f"{names[self.table['crps'].idxmin()]}, in cross-validation"),
            ("Refitted", self._refitted()),
            ("Formula", self.table["formula"][0]),
        ]
        return "\n\n".join([labelled(sample_rows(self._samples)), tabulated(header, rows), labelled(best)])

    @property
    def _names(self) -> "pd.Series[str]":
        models = self.table["model"]
        return models + ", " + self.table["cross_model"] if "cross_model" in self.table else models

    def _refitted(self) -> str:
        kept = self._names[~self.table["refitted"]]
        if len(kept) == len(self.table):
            return "no: the models are scored as fitted to all the samples"
        return "yes, without the samples left out" + (f", except {listing(kept)}" if len(kept) else "")


def require_comparable(problems: Sequence[Problem]) -> None:
    """Likelihoods can be ranked only if they are densities of the same numbers."""
    if not 2 <= len(problems) <= MOST_MODELS:
        raise InputError(f"Give from 2 to {MOST_MODELS} models to compare, each with its own --model.")
    first = problems[0]
    if first.specification.method not in ("reml", "ml"):
        raise InputError("Models are ranked by their likelihood, so they must be fitted with --method reml or ml.")
    for other in problems[1:]:
        pairs = list(zip(first.variables, other.variables, strict=False))
        if len(first.variables) != len(other.variables) or not all(_same_values(*pair) for pair in pairs):
            raise InputError(
                "These models do not use the same samples, so they cannot be compared. Fit them to the same rows."
            )
        if first.specification.family != other.specification.family:
            raise InputError(
                "These models are of different families, so their likelihoods cannot be compared. Use one --family."
            )
        if first.specification.method != other.specification.method:
            raise InputError("These models were fitted by different methods. Fit them all with the same --method.")
        if first.specification.method == "ml":
            continue
        if not all(_same_trend(*pair) for pair in pairs):
            raise InputError("REML likelihoods of different trends cannot be compared. Fit them all with --method ml.")
        if any(a.transform.power != b.transform.power or a.specification.estimates_power for a, b in pairs):
            raise InputError(
                "REML likelihoods of different transforms cannot be compared. Use --method ml, or give one λ."
            )


def compared(solutions: Sequence[Solution], options: CrossValidateOptions, workers: Workers) -> Comparison:
    # A model that was not refitted would look better than its rivals.
    if any(is_too_dear_to_refit(solution, options) for solution in solutions):
        options = {**options, "refit": "never"}
    rows = []
    for solution in solutions:
        model = str(solution.problem.specification.typed.get("model", "auto"))
        label = os.path.basename(model) if names_a_file(model) else " ".join(model.split())
        label = label.removesuffix(" + " + " + ".join(solution.response_terms))
        if solution.selection is None:
            warn(
                f"'{label}' has every parameter given, and AIC counts none. If they came from these samples, that "
                "flatters it."
            )
        scores = validated(solution, options, workers)
        rows.append(
            {
                "model": label,
                "parameters": solution.estimated,
                "log_likelihood": solution.log_likelihood,
                "aic": aic_of(solution),
            }
            | {name: getattr(scores, name) for name in _SCORES}
            | {"converged": solution.converged, "formula": solution.formula, "refitted": scores.refitted}
            | ({"cross_model": solution.problem.specification.cross_model} if solution.problem.secondaries else {})
        )
    table = pd.DataFrame(rows).sort_values("aic", ignore_index=True, kind="stable")
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    table.insert(8, "validation_rank", table["crps"].rank(method="min").astype(int))
    return Comparison(table=table, _samples=solutions[0].problem.samples)


def _same_values(*problems: Problem) -> bool:
    one, other = (
        np.sort(problem.samples.values[slice(None) if problem.counts else problem.rows]) for problem in problems
    )
    return np.array_equal(one, other)


def _same_trend(one: Problem, other: Problem) -> bool:
    if one.specification.mean != other.specification.mean or sorted(one.trend.names) != sorted(other.trend.names):
        return False
    if one.trend.fixed != other.trend.fixed:
        return False
    order = [other.trend.names.index(name) for name in one.trend.names]
    return bool(np.allclose(one.data.design[:, : len(order)], other.data.design[:, order]))
