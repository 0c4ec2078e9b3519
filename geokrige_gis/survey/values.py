"""The values that one job maps. Of several, each goes its own way, and one that fails does not cost the others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Generic, TypeVar, cast

import numpy as np

from geokrige_gis.io.sources import Source
from geokrige_gis.options import FitOptions, several
from geokrige_gis.runtime.errors import InputError, counted, listing, silenced, warn
from geokrige_gis.runtime.sharing import sharing
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.classes import are_classes
from geokrige_gis.survey.reading import samples_layer
from geokrige_gis.survey.samples import Samples, as_survey
from geokrige_gis.survey.survey import Survey

MOST_VALUES = 60
_FAR_OFF = 0.1
"""Of the whole: more than rounding, or a little lost in the laboratory, can explain."""
_Item_co = TypeVar("_Item_co", covariant=True)
_Next = TypeVar("_Next")


@dataclass(frozen=True, eq=False)
class Values(Generic[_Item_co]):
    """What a job has made of each so far: its survey, its problem or its fit."""

    items: Mapping[str, _Item_co]
    are_several: bool = False
    """As they were asked for, however many are left."""
    whole: float | None = None
    """What they are parts of."""
    failures: Mapping[str, str] = field(default_factory=dict)

    @property
    def members(self) -> list[_Item_co]:
        return list(self.items.values())

    def named(self, value: str) -> _Item_co:
        if value not in self.items:
            reason = self.failures.get(value, f"The values are: {listing(self.items)}.")
            raise InputError(f"There is no result for '{value}'. {reason}")
        return self.items[value]

    def require_all_of(self, earlier: "Values[Any]") -> None:
        """For a step after which it is too late to leave a value out."""
        for name in earlier.items.keys() - self.items.keys():
            raise InputError(f"Of '{name}': {self.failures[name]}")

    def with_members(self, members: Sequence[_Next]) -> "Values[_Next]":
        return self._with(dict(zip(self.items, members, strict=True)))

    def each(self, step: Callable[[_Item_co], _Next]) -> "Values[_Next]":
        if not self.are_several:
            return self._with({name: step(item) for name, item in self.items.items()})
        with sharing():
            return self._after([_attempt(step, item) for item in self.members])

    def side_by_side(self, step: Callable[[_Item_co, Workers], _Next], stage: str, workers: Workers) -> "Values[_Next]":
        """As `each`, with a core for each value."""
        if not self.are_several:
            return self.each(lambda item: step(item, workers))

        def attempt(item: Any) -> tuple[Any, list[str]]:
            with workers.unreported(inline=len(self.items) >= workers.threads) as inner:
                return _attempt(lambda own: step(own, inner), item)

        workers.begin(stage)
        return self._after(workers.map(attempt, self.members, units=1))

    def _with(self, items: Mapping[str, _Next], **changes: Any) -> "Values[_Next]":
        return replace(cast("Values[_Next]", self), items=items, **changes)

    def _after(self, attempts: list[tuple[Any, list[str]]]) -> "Values[Any]":
        outcomes = {name: outcome for name, (outcome, _) in zip(self.items, attempts, strict=True)}
        errors = {name: error for name, error in outcomes.items() if isinstance(error, InputError)}
        if errors and (self.whole or len(errors) == len(outcomes)):
            raise next(iter(errors.values()))
        warn_of_each({name: messages for name, (_, messages) in zip(self.items, attempts, strict=True)})
        for name, error in errors.items():
            warn(f"'{name}' is not mapped. {error}")
        failures = {**self.failures, **{name: str(error) for name, error in errors.items()}}
        return self._with({name: own for name, own in outcomes.items() if name not in errors}, failures=failures)


def _attempt(step: Callable[[Any], _Next], item: Any) -> tuple[_Next | InputError, list[str]]:
    with silenced() as messages:
        try:
            return step(item), messages
        except InputError as error:
            return error, []


def warn_of_each(messages: Mapping[str, list[str]]) -> None:
    """What holds for all is said once, and the rest names its values."""
    for message in dict.fromkeys(message for own in messages.values() for message in own):
        names = [f"'{name}'" for name, own in messages.items() if message in own]
        is_clear = len(names) == len(messages) or (len(names) == 1 and names[0][:-1] in message)
        warn(message if is_clear else f"Of {listing(names, 6)}: {message}")


def read_values(source: Samples | Source, options: Mapping[str, Any]) -> Values[Survey]:
    whole = _whole(options)

    def read(name: Any, **changes: Any) -> Survey:
        return as_survey(source, cast(FitOptions, {**options, **changes, **({"value": name} if name else {})}))

    with sharing():
        names = _names(source, options)
        if whole and len(names) < 2:
            raise InputError("--sum-to needs the parts, as in --value sand,silt,clay. Add them, or leave it out.")
        if len(names) < 2:
            survey = read(names[0] if names else None)
            return Values({survey.value: survey})
        found = Values(dict(zip(names, names, strict=True)), True, whole).each(read)
        # Each would centre a local projection on its own samples.
        crs = max(found.members, key=len).crs
        with silenced():
            surveys = [own if own.crs == crs else read(own.value, working_crs=crs) for own in found.members]
    found = found._with({survey.value: survey for survey in surveys})
    return found.with_members(_parts(found.members, whole)) if whole else found


def _whole(options: Mapping[str, Any]) -> float | None:
    whole = options.get("sum_to")
    if whole is None:
        return None
    if isinstance(whole, bool) or not isinstance(whole, Real) or not 0 < float(whole) < np.inf:
        raise InputError(f"--sum-to must be a number above zero, such as 100, not {whole!r}.")
    if options.get("family", "gaussian") != "gaussian" or are_classes(options) or "tracks" in options:
        raise InputError("--sum-to is for amounts measured together, so it cannot go with --family or --tracks.")
    return float(whole)


def _names(source: Samples | Source, options: Mapping[str, Any]) -> list[str]:
    """A column that is really called a,b wins."""
    names: list[str] = []
    for word in map(str, several(options.get("value"))):
        is_one = "," not in word or isinstance(source, Samples)
        if not is_one:
            layer = samples_layer(source, cast(FitOptions, {**options, "value": word}))
            is_one = layer.value_column is not None or layer.find(word) is not None
        names += [word] if is_one else filter(None, map(str.strip, word.split(",")))
    if len(names := list(dict.fromkeys(names))) > MOST_VALUES:
        raise InputError(f"That is {len(names):,} values; the limit is {MOST_VALUES}. Map them in several runs.")
    if len(names) > 1 and isinstance(source, Samples):
        raise InputError("These samples hold one value. For several, give their file or table.")
    return names


def _parts(surveys: list[Survey], whole: float) -> list[Survey]:
    """The rows that have every part, rescaled to the whole."""
    names = listing(f"'{survey.value}'" for survey in surveys)
    layer = surveys[0].whole
    assert layer is not None
    if len({survey.value_unit for survey in surveys} - {None}) > 1:
        raise InputError(f"{names} are in different units, so they are no parts of one whole. Give --value-units.")
    table = np.full((len(surveys), len(layer)), np.nan)
    for row, survey in zip(table, surveys, strict=True):
        row[survey.rows] = survey.values
    if (negative := (table < 0).any(axis=0)).any():
        raise InputError(f"A part is negative at {layer.place(int(negative.argmax()))}. Correct it.")
    sums = table.sum(axis=0)
    if np.isnan(sums).all():
        raise InputError(f"No row has all of {names}. Check the columns, or leave out --sum-to.")
    far = np.abs(sums - whole) > _FAR_OFF * whole
    if far.sum() > np.isfinite(sums).sum() / 2:
        raise InputError(
            f"{names} add up to about {np.nanmedian(sums):.3g}, not {whole:g}. Give every part, or another --sum-to."
        )
    if far.any():
        which = listing((f"{sums[row]:g} at {layer.place(int(row))}" for row in np.flatnonzero(far)), 3)
        warn(f"Left out {counted(int(far.sum()), 'row')} whose parts add up to far from {whole:g}: {which}.")
    parts = []
    for survey in surveys:
        survey = survey.without(np.isnan(sums[survey.rows]), "a part missing", quietly=True)
        survey = survey.without(far[survey.rows], "parts that do not add up", quietly=True)
        parts.append(replace(survey, values=np.minimum(survey.values * (whole / sums[survey.rows]), whole)))
    return parts
