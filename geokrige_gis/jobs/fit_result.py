"""What the jobs that fit a model hand back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.io.wording import labelled
from geokrige_gis.predict.printout import Printout, total_rows
from geokrige_gis.results.base import Result
from geokrige_gis.results.profile import Profile
from geokrige_gis.results.several import facts_of_several
from geokrige_gis.results.summary import brief_text, facts
from geokrige_gis.results.validation import Validation


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FitResult(Result):
    """The outcome of `krige` or `fit_model`.

    Attributes
    ----------
    fit : FittedModel
        The model; or, for several values, their models together, of which `fit["zinc"]` is one.
    validation : Validation or None
        Where a report needed it.
    profiles : mapping
        A Profile for each parameter that was asked for.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.fit_model("sample_layers/soil.gpkg", value="ph", model="exponential").fit.converged
    True
    """

    fit: FittedModel
    validation: Validation | None = None
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    _printout: Printout | None = None
    """Of `krige`, whose summary is the brief one."""

    @property
    def failed(self) -> int:
        """How many of several values could not be mapped."""
        return len(self.fit._solutions.failures)

    def _facts(self) -> dict[str, Any]:
        solutions, verdicts = self.fit._solutions, self.fit._verdicts
        if self.validation:
            found = self.validation._facts()
        else:
            each = [verdicts.items[name].facts | facts(own) for name, own in solutions.items.items()]
            found = facts_of_several(solutions.with_members(each), verdicts) if solutions.are_several else each[0]
        profiles = {name: profile._facts() for name, profile in self.profiles.items()}
        return found | ({"profiles": profiles} if profiles else {}) | (self._printout.facts if self._printout else {})

    def _text(self) -> str:
        if self.fit._solutions.are_several:
            parts = [self.validation._text() if self.validation else str(self.fit)]
        else:
            parts = [brief_text(self.fit._solution, self.fit._verdict) if self._printout else str(self.fit)]
            parts += [labelled(self.validation._rows())] if self.validation else []
        rows = [profile._row() for profile in self.profiles.values()]
        rows += total_rows(self._printout.totals) if self._printout else []
        return "\n\n".join([*parts, *([labelled(rows)] if rows else [])])

    def _repr_html_(self) -> str:
        from geokrige_gis.plots.figures import embedded
        from geokrige_gis.plots.printed.pages import figure_of, map_pages

        picture = self._printout and embedded(figure_of(map_pages(self._printout)[:1]))
        return super()._repr_html_() + (f"<img src='{picture}' alt='The map' width='700'>" if picture else "")
