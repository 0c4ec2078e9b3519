"""Parameters that hold plain values. Each kind knows its widget, and how to hand its value to the engine."""

from __future__ import annotations

import html
import math
import os
import re
from dataclasses import dataclass, field
from typing import Any, Mapping

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsVectorLayer,
)

from ..job import Given, Job
from ..locale_numbers import Ambiguous, require_unspaced, with_decimal_points, written


@dataclass(frozen=True)
class Parameter:
    """One that is left empty is not passed on, so the engine's defaults are the only ones."""

    id: str
    label: str
    help: str
    option: str | None = None
    """The engine's keyword, where it is not the id in lower case."""
    advanced: bool = True
    optional: bool = True

    @property
    def sets(self) -> str:
        return self.option or self.id.lower()

    def definition(self, *, hidden: bool = False) -> QgsProcessingParameterDefinition:
        flags = QgsProcessingParameterDefinition.Flag
        definition = self.widget()
        definition.setHelp(html.escape(self.help, quote=False))
        if hidden or self.advanced:
            definition.setFlags(definition.flags() | (flags.FlagHidden if hidden else flags.FlagAdvanced))
        return definition

    def is_set(self, given: Given) -> bool:
        """Whether it asks for anything but the default."""
        return given.is_given(self.id)

    def look_up(self, given: Given) -> Any:
        """Whatever makes QGIS search the project's layers. It runs in the main thread, so it must be quick."""
        return None

    def add_to(self, job: Job) -> None:
        if not job.is_given(self.id):
            if not self.optional:
                raise self.refusal("must be given")
        elif (value := self.value(job)) is not None:
            job.set(self.sets, value, self.label)

    def refusal(self, reason: str) -> QgsProcessingException:
        return QgsProcessingException(f"“{self.label}” ({self.id}) {reason}.")

    def localised(self, text: str) -> str:
        """With its numbers as the engine reads them."""
        try:
            require_unspaced(text)
            return with_decimal_points(text)
        except Ambiguous as doubt:
            raise self.refusal(str(doubt)) from None

    def widget(self) -> QgsProcessingParameterDefinition:
        raise NotImplementedError

    def value(self, job: Job) -> Any:
        raise NotImplementedError


class Text(Parameter):
    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterString(self.id, self.label, optional=self.optional)

    def value(self, job: Job) -> Any:
        return job.read("String", self.id).strip() or None


class Formula(Text):
    """Or the path of a model file, as on the command line."""

    def value(self, job: Job) -> Any:
        text = super().value(job)
        return text and _anchored(text)


def _anchored(model: str) -> str:
    """The engine runs in another folder."""
    return os.path.abspath(os.path.expanduser(model)) if model.lower().endswith(".json") else model


class Words(Text):
    """A repeatable option. A comma alone does not separate, because it may be a decimal mark."""

    separator = r";|,\s"

    def value(self, job: Job) -> Any:
        given = job.parameters[self.id]
        words = given if isinstance(given, list) else re.split(self.separator, job.read("String", self.id))
        return [str(word).strip() for word in words if str(word).strip()]


class Formulas(Words):
    separator = ";"

    def value(self, job: Job) -> Any:
        return [_anchored(word) for word in super().value(job)]


class Measure(Text):
    """A number with a unit, or a word."""

    def value(self, job: Job) -> Any:
        text = super().value(job)
        return self.localised(text) if text and isinstance(job.parameters[self.id], str) else text


class Bounds(Measure):
    """A comma alone parts the two, as on the command line."""

    def value(self, job: Job) -> Any:
        text = job.read("String", self.id).strip()
        return self.localised(text).replace(";", ",").replace(" ", "") if ";" in text else text


class Measures(Words):
    def value(self, job: Job) -> Any:
        # Scripts part intervals with a bare comma too, as in 0-30,30-60.
        return [word if re.search(r"-[\d.]+,[\d.]+-", word) else self.localised(word) for word in super().value(job)]


class Numbers(Text):
    def value(self, job: Job) -> Any:
        given = job.parameters[self.id]
        is_plain = isinstance(given, (list, float, int))
        cells = (given if isinstance(given, list) else [given]) if is_plain else [job.read("String", self.id)]
        return [number for cell in cells for number in self._in(cell)] or None

    def _in(self, cell: Any) -> list[float]:
        if not isinstance(cell, str):
            return [float(cell)] if cell or cell == 0 else []
        try:
            return [float(word) for word in re.split(r";|,?\s", self.localised(cell)) if word]
        except ValueError:
            example = f"{written(0.1)}; {written(0.9)}"
            raise self.refusal(f"cannot be '{cell}'. Give numbers with semicolons between, as in {example}") from None


@dataclass(frozen=True)
class NumberTable(Numbers):
    """One column, whose rows count from the top."""

    heading: str = ""

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterMatrix(self.id, self.label, 1, False, [self.heading], optional=True)


@dataclass(frozen=True)
class Number(Parameter):
    whole: bool = False
    least: float | None = None

    def widget(self) -> QgsProcessingParameterDefinition:
        kinds = QgsProcessingParameterNumber.Type
        kind = kinds.Integer if self.whole else kinds.Double
        definition = QgsProcessingParameterNumber(self.id, self.label, kind, optional=self.optional)
        if self.least is not None:
            definition.setMinimum(self.least)
        return definition

    def value(self, job: Job) -> Any:
        number = job.read("Double", self.id)
        if not math.isfinite(number) or (self.whole and number % 1):
            raise self.refusal(f"must be a {'whole' if self.whole else 'finite'} number, not {number:g}")
        return int(number) if self.whole else number


class BoxCoxPower(Number):
    """Completes the transform, which must come before it."""

    def add_to(self, job: Job) -> None:
        if job.is_given(self.id):
            if job.options.get(self.sets) != "boxcox":
                raise self.refusal("needs the transform boxcox. Choose that, or clear this")
            job.options[self.sets] = f"boxcox:{self.value(job)!r}"


@dataclass(frozen=True)
class Switch(Parameter):
    when_on: Any = True
    ticked: bool = False
    """As the dialog opens. A script that does not name it gets it off all the same."""

    def widget(self) -> QgsProcessingParameterDefinition:
        definition = QgsProcessingParameterBoolean(self.id, self.label, defaultValue=False)
        if self.ticked:
            definition.setGuiDefaultValueOverride(True)
        return definition

    def is_set(self, given: Given) -> bool:
        return bool(given.read("Boolean", self.id))

    def value(self, job: Job) -> Any:
        return self.when_on if job.read("Boolean", self.id) else None


@dataclass(frozen=True)
class Choice(Parameter):
    choices: Mapping[str | None, str] = field(default_factory=dict)
    """The engine's word, and what it means. The one at `default` is the engine's, and is not passed on.

    Scripts and saved models hold positions in this list, so add to its end only.
    """
    default: int = 0

    def widget(self) -> QgsProcessingParameterDefinition:
        entries = [meaning if word is None else f"{word}: {meaning}" for word, meaning in self.choices.items()]
        return QgsProcessingParameterEnum(self.id, self.label, entries, defaultValue=self.default)

    def is_set(self, given: Given) -> bool:
        return bool(given.read("Enum", self.id) != self.default)

    def value(self, job: Job) -> Any:
        # Inside a model nothing has checked the value, and QGIS would take a wrong one for the default.
        if not job.algorithm.parameterDefinition(self.id).checkValueIsAcceptable(job.parameters[self.id]):
            raise self.refusal(f"must be a position in its list, from 0 to {len(self.choices) - 1}")
        position = job.read("Enum", self.id)
        return list(self.choices)[position] if position != self.default else None


@dataclass(frozen=True)
class Field(Parameter):
    """Of any type, since the engine reads numbers from text such as '<0.5' and '6,5'."""

    several: bool = False
    layer: str = "INPUT"

    def widget(self) -> QgsProcessingParameterDefinition:
        definition = QgsProcessingParameterField(
            self.id, self.label, parentLayerParameterName=self.layer, allowMultiple=self.several, optional=self.optional
        )
        if not (self.optional or self.several):
            # No field has this name, so the list opens on none, and not on the first: mostly fid.
            definition.setGuiDefaultValueOverride("")
        return definition

    def value(self, job: Job) -> Any:
        kind = "Strings" if hasattr(job.algorithm, "parameterAsStrings") else "Fields"
        names = list(job.read(kind, self.id)) if self.several else [job.read("String", self.id)]
        _, layer = job.found.get(self.layer, (None, None))
        for name in names if self.sets == "value" else ():
            if is_row_number(layer, name):
                raise self.refusal(f"is '{name}', which only numbers the features. Choose what you measured")
        return names if self.several else names[0]


class MoreFields(Field):
    """They follow the field that comes before them."""

    def add_to(self, job: Job) -> None:
        if job.is_given(self.id):
            first = job.options[self.sets]
            job.options[self.sets] = [*(first if isinstance(first, list) else [first]), *self.value(job)]


class SurveyedGround(Switch):
    """Where the dialog ticks it, it yields to a boundary, which is to be covered."""

    def add_to(self, job: Job) -> None:
        if not (self.ticked and isinstance(job.found.get("TEMPLATE"), QgsVectorLayer)):
            super().add_to(job)


class PrintLayout(Switch):
    """The plugin makes it, as the map loads."""

    def add_to(self, job: Job) -> None:
        pass


class Title(Text):
    """The engine takes one only for a report. A print layout reads it too."""

    def add_to(self, job: Job) -> None:
        if job.is_given("REPORT") or not job.read("Boolean", "PRINT_LAYOUT"):
            super().add_to(job)


def is_row_number(layer: QgsVectorLayer | None, name: str) -> bool:
    return layer is not None and layer.primaryKeyAttributes() == [layer.fields().lookupField(name)]


@dataclass(frozen=True)
class File(Parameter):
    filter: str = ""

    def widget(self) -> QgsProcessingParameterDefinition:
        definition = QgsProcessingParameterFile(self.id, self.label, optional=self.optional)
        # The filter that QGIS starts with refuses a name with no extension, such as python3.
        definition.setFileFilter(self.filter)
        return definition

    def value(self, job: Job) -> Any:
        return os.path.abspath(job.read("File", self.id))


class Crs(Parameter):
    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterCrs(self.id, self.label, optional=self.optional)

    def look_up(self, given: Given) -> Any:
        return given.read("Crs", self.id)

    def value(self, job: Job) -> Any:
        crs = job.found[self.id]
        if not crs.isValid():
            raise self.refusal("is not a CRS that QGIS knows. Give a code such as EPSG:32615")
        # QGIS's own codes, such as USER:100000, mean nothing outside this profile.
        is_public = crs.authid().startswith("EPSG:")
        return crs.authid() if is_public else crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)
