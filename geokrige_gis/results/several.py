"""The results of several values, side by side."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.sources import unused_name
from geokrige_gis.io.wording import figure, labelled, tabulated
from geokrige_gis.options import CrossValidateOptions
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.tally import Tally
from geokrige_gis.response.compositions import closed
from geokrige_gis.results.base import Result
from geokrige_gis.results.classes import ClassValidation, validate_classes
from geokrige_gis.results.validation import Validation, cross_validate
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.values import Values
from geokrige_gis.validation.verdict import Verdict, verdict_of

AnyValidation = Validation | ClassValidation


def joint_verdict(verdicts: Values[Verdict]) -> Verdict:
    """Of several values: the worst one's level, and the first reason of each of the worst."""
    if not verdicts.are_several:
        return verdicts.members[0]
    return Verdict.of_findings([(own.level, f"'{name}': {own.reasons[0]}") for name, own in verdicts.items.items()])


def verdict_tags(verdicts: Values[Verdict]) -> dict[str, str]:
    each = {name: own.facts["verdict"] for name, own in verdicts.items.items()}
    return joint_verdict(verdicts).tags | (
        {"verdicts": json.dumps(each, ensure_ascii=False)} if verdicts.are_several else {}
    )


def verdicts_in(tags: Mapping[str, Any], solutions: Values[Solution]) -> Values[Verdict] | None:
    """Those that a map carries, if it has them all."""
    stored = json.loads(tags.get("verdicts", "{}"))
    each = [{"verdict": json.dumps(stored.get(name))} if solutions.are_several else tags for name in solutions.items]
    found = [verdict for own in each if (verdict := Verdict.in_tags(own))]
    return solutions.with_members(found) if len(found) == len(each) else None


def verdicts_on(
    solutions: Values[Solution], workers: Workers, mapped: Mapped, tallies: Sequence[Tally]
) -> Values[Verdict]:
    """Of a finished map."""
    pairs = zip(solutions.members, tallies, strict=True)
    return solutions.with_members([verdict_of(own, workers, mapped.requests[0].spans, tally) for own, tally in pairs])


def facts_of_several(each: Values[Mapping[str, Any]], verdicts: Values[Verdict]) -> dict[str, Any]:
    whole = {"sum_to": each.whole} if each.whole else {}
    failures = {"failed": len(each.failures), "failures": each.failures}
    return joint_verdict(verdicts).facts | {"values": each.items} | whole | failures


def table_of_values(
    solutions: Values[Solution], verdicts: Values[Verdict], validations: Sequence[AnyValidation] = ()
) -> tuple[list[str], list[list[str]]]:
    rows = []
    for (name, solution), verdict in zip(solutions.items.items(), verdicts.members, strict=True):
        samples = solution.problem.samples
        ends = ["", ""] if samples.classes else [figure(samples.values.min()), figure(samples.values.max())]
        rows.append([name, verdict.level, f"{len(samples):,}", *ends, samples.value_unit or ""])
    header = ["Value", "Verdict", "Samples", "Lowest", "Highest", "Unit"]
    for row, own in zip(rows, validations, strict=False):
        if isinstance(own, ClassValidation):
            scores = {"Accuracy": f"{own.accuracy:.0%}", "Brier score": figure(own.brier_score, 3)}
        else:
            scores = {
                "RMSE": figure(own.rmse, 3),
                "R²": f"{own.r_squared:.2f}",
                "95% coverage": f"{own.coverage_95:.0%}",
            }
        row += scores.values()
        header[6:] = scores
    return header, rows


def text_of_several(
    solutions: Values[Solution], verdicts: Values[Verdict], validations: Sequence[AnyValidation] = ()
) -> str:
    doubts = [(name, " ".join(own.reasons)) for name, own in verdicts.items.items() if own.level != "good"]
    doubts += [(name, f"Not mapped. {reason}") for name, reason in solutions.failures.items()]
    table = tabulated(*table_of_values(solutions, verdicts, validations))
    return "\n\n".join([table, *([labelled(doubts)] if doubts else [])])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Validations(Result):
    """What `validate` gives for several values. `result["zinc"]` is the validation of one."""

    _each: Values[AnyValidation]

    def __getitem__(self, value: str) -> AnyValidation:
        return self._each.named(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._each.items)

    @property
    def failed(self) -> int:
        """How many values could not be validated."""
        return len(self._each.failures)

    @cached_property
    def points(self) -> gpd.GeoDataFrame:
        """Those of each value in turn, with its name in `value`."""
        frames = {name: own.points for name, own in self._each.items.items()}
        column = unused_name("value", list(next(iter(frames.values())).columns))
        return pd.concat([frame.assign(**{column: name}) for name, frame in frames.items()], ignore_index=True)

    def _facts(self) -> dict[str, Any]:
        return facts_of_several(self._each.each(lambda own: own._facts()), verdicts_of(self._each))

    def _text(self) -> str:
        return text_of_several(self._each.each(lambda own: own._solution), verdicts_of(self._each), self._each.members)


def verdicts_of(validations: Values[AnyValidation]) -> Values[Verdict]:
    def verdict(validation: AnyValidation) -> Verdict:
        assert validation._verdict
        return validation._verdict

    return validations.each(verdict)


def validations_of(
    solutions: Values[Solution],
    options: CrossValidateOptions,
    workers: Workers,
    mapped: Mapped | None = None,
    tallies: Sequence[Tally] = (),
) -> Values[AnyValidation]:
    """For a finished map, at its times or depths and with each value's tally."""
    tally_of = dict(zip(solutions.members, tallies, strict=False))

    def validate(solution: Solution, own: Workers) -> AnyValidation:
        if solution.problem.samples.classes:
            return validate_classes(solution, options, own, tally_of.get(solution))
        return cross_validate(
            solution, options, own, mapped.requests[0].spans if mapped else (), tally_of.get(solution)
        )

    found = solutions.side_by_side(validate, "Validating", workers)
    if found.whole is None:
        return found
    parts = [own for own in found.members if isinstance(own, Validation)]
    if any(not np.array_equal(own._layer.row_numbers, parts[0]._layer.row_numbers) for own in parts):
        return found
    means, errors = (np.array([own._columns[name] for own in parts]) for name in ("prediction", "std_error"))
    return found.with_members(list(map(_rescored, parts, closed(means, errors, found.whole))))


def _rescored(part: Validation, predictions: Any) -> Validation:
    """With the predictions that add up. The intervals stay the part's own."""
    residuals = part._columns["observed"] - predictions
    rmse = float(np.nanmean(residuals**2) ** 0.5)
    return replace(
        part,
        rmse=rmse,
        mae=float(np.nanmean(np.abs(residuals))),
        mean_error=-float(np.nanmean(residuals)),
        r_squared=1 - (1 - part.r_squared) * (rmse / (part.rmse or 1.0)) ** 2,
        gain_over_mean=1 - rmse / (part.rmse_of_mean or np.nan),
        _columns=part._columns | {"prediction": predictions, "residual": residuals},
    )


def as_result(validations: Values[AnyValidation] | None) -> Any:
    if validations is None:
        return None
    return Validations(_each=validations) if validations.are_several else validations.members[0]
