"""How well a map of classes predicts samples that it has not seen."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige_gis.fitting.classes import has_closed_form
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.validation import random_folds
from geokrige_gis.io.wording import figure, labelled, tabulated
from geokrige_gis.options import CrossValidateOptions, SchemeOptions, given, setting
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.predict.tally import Tally
from geokrige_gis.results.base import Result
from geokrige_gis.results.summary import brief_text, facts
from geokrige_gis.results.validation import DEFAULT_FOLDS, folds_of, is_too_dear_to_refit, require_scheme
from geokrige_gis.runtime.errors import InputError, counted
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.request import checked_seed
from geokrige_gis.survey.reading import read_like
from geokrige_gis.validation.classes import LeftOutClasses, left_out_classes, other_classes, refitted_classes
from geokrige_gis.validation.grouping import groups_of
from geokrige_gis.validation.verdict import Verdict, verdict_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClassValidation(Result):
    """What `validate` gives for classes.

    Attributes
    ----------
    accuracy, accuracy_of_proportions : float
        The share of samples whose class was the likeliest; and the share that are of the commonest class.
    brier_score, brier_score_of_proportions : float
        The squared errors of the probabilities, summed over the classes; and those of the classes' plain proportions.
    gain_over_proportions : float
        The share of that score that kriging removes.
    scheme, refitted, count
        As for `Validation`.
    """

    accuracy: float
    accuracy_of_proportions: float
    brier_score: float
    brier_score_of_proportions: float
    gain_over_proportions: float
    scheme: str
    refitted: bool
    count: int
    _description: str
    _left_out: LeftOutClasses
    _solution: Solution
    _verdict: Verdict

    @cached_property
    def confusion(self) -> pd.DataFrame:
        """Counts of samples, with a row for each observed class and a column for each predicted one."""
        classes = list(self._left_out.samples.classes)
        counts = np.zeros((len(classes),) * 2, int)
        np.add.at(counts, (self._left_out.observed, self._left_out.probabilities.argmax(axis=0)), 1)
        return pd.DataFrame(counts, pd.Index(classes, name="observed"), pd.Index(classes, name="predicted"))

    @cached_property
    def points(self) -> gpd.GeoDataFrame:
        """The samples' own columns, and observed, predicted_class and each class's probability."""
        found = self._left_out
        classes = np.array(found.samples.classes, object)
        columns = {"observed": classes[found.observed], "predicted_class": classes[found.probabilities.argmax(axis=0)]}
        columns |= {f"prob_{name}": own for name, own in zip(classes, found.probabilities, strict=True)}
        return with_columns(found.samples.layer, columns)

    def plot(self, ax: Any = None) -> "Figure":
        """The confusion table."""
        from geokrige_gis.plots.validation import plot_confusion

        return plot_confusion(self.confusion, ax)

    def _scores(self) -> dict[str, Any]:
        scheme = {name: getattr(self, name) for name in ("scheme", "refitted", "count")}
        return self._left_out.scores | scheme | {"confusion": self.confusion.to_dict("index")}

    def _facts(self) -> dict[str, Any]:
        return {**self._verdict.facts, **facts(self._solution), "validation": self._scores()}

    def _rows(self) -> list[tuple[str, str]]:
        plain = figure(self.brier_score_of_proportions, 3)
        return [
            ("Validation", f"{self._description}, {counted(self.count, 'sample')}"),
            ("Refitted", "yes, without each fold" if self.refitted else "no"),
            ("Accuracy", f"{self.accuracy:.1%}; always naming the commonest class, {self.accuracy_of_proportions:.1%}"),
            ("Brier score", f"{figure(self.brier_score, 3)}; the plain proportions score {plain}, and lower is better"),
        ]

    def _text(self) -> str:
        numbers = [str(number) for number in range(1, len(self.confusion) + 1)]
        pairs = zip(numbers, self.confusion.iterrows(), strict=True)
        rows = [[f"{number} {name}", *map(str, counts)] for number, (name, counts) in pairs]
        confusion = tabulated(["Observed, and predicted as", *numbers], rows)
        return "\n\n".join([brief_text(self._solution, self._verdict), labelled(self._rows()), confusion])


def validate_classes(
    solution: Solution, all_options: CrossValidateOptions, workers: Workers, tally: Tally | None = None
) -> ClassValidation:
    options = given(all_options, SchemeOptions)
    require_scheme(options)
    BandRequest.of(options, solution.problem)
    workers.begin("Validating")
    found, scheme, description, refitted = _left_out(solution, options, checked_seed(all_options.get("seed")), workers)
    is_chosen = bool(options.keys() & {"folds", "group_by", "block_size", "holdout"})
    return ClassValidation(
        **found.scores,  # type: ignore[arg-type]
        scheme=scheme,
        refitted=refitted,
        count=len(found.samples),
        _description=description,
        _left_out=found,
        _solution=solution,
        _verdict=verdict_of(solution, workers, (), tally, classes=found if is_chosen else None),
    )


def _left_out(
    solution: Solution, options: SchemeOptions, seed: int, workers: Workers
) -> tuple[LeftOutClasses, str, str, bool]:
    """Also the scheme's name, its description, and whether the model was fitted again."""
    problem = solution.problem
    if "holdout" in options:
        others = read_like(options["holdout"], problem.samples)
        return other_classes(solution, others, workers), "hold-out", f"hold-out on {others.layer.name}", False
    if groups := groups_of(problem, options):
        (labels, description), scheme = groups.folds(problem, options, seed), "groups"
    else:
        folds, scheme, description = folds_of(solution, options, seed)
        labels = np.arange(len(problem.data)) if folds is None else folds
    refits = bool(solution.estimated) and setting(options, "refit") != "never"
    refits &= not is_too_dear_to_refit(solution, options)
    if labels.max() >= (options.get("folds") or DEFAULT_FOLDS) and (refits or not has_closed_form(solution)):
        labels = random_folds(int(labels.max()) + 1, DEFAULT_FOLDS, seed)[labels]
        description = f"{DEFAULT_FOLDS} random folds" + " of whole groups" * bool(groups)
        scheme = scheme if groups else "k-fold"
    # A fold may hold all but one class, and so leave nothing to fit.
    with suppress(*[InputError] * (setting(options, "refit") == "auto")):
        if refits:
            return refitted_classes(solution, labels, workers), scheme, description, True
    return left_out_classes(solution, labels, workers), scheme, description, False
