"""What flexible covariates may do at values that no sample has, beyond what the columns of the design carry."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geokrige_gis.covariance.terms.covariates import CovariateTerm
from geokrige_gis.response.covariate_space import SmoothBasis
from geokrige_gis.response.trend import Trend
from geokrige_gis.runtime.arrays import Floats, Integers, slices

_PROBES = 300
_WAVES = 48
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Unsampled:
    """The rest of the smooth effect, and the effect of a category that no sample has."""

    trend: Trend
    basis: SmoothBasis
    columns: Integers
    """The variable's own, in the design of all."""
    term: CovariateTerm

    def _split(self, design: Floats) -> tuple[Floats, Floats]:
        """The covariates' columns, and the smooth effect's. They are consecutive, and a slice copies nothing."""
        first = self.columns[len(self.trend.powers)]
        middle = first + len(self.term.shares)
        return design[:, first:middle], design[:, middle : middle + self.basis.rank]

    def _of_smooth(self, design: Floats) -> Floats:
        return (self.term.variance or 0.0) * self.basis.unexplained(self._split(design)[1])

    def _of_categories(self, design: Floats) -> Floats:
        found = np.zeros(len(design))
        for own in (self.trend.columns_of(factor) for factor in self.trend.covariates if factor.levels):
            is_new = np.abs(design[:, self.columns[own]]).sum(axis=1) < 1e-9
            found += self.term.priors[0][own.start - len(self.trend.powers)] * is_new
        return found

    def variance(self, design: Floats, shares: Floats | None = None) -> Floats:
        """Of the nodes of an average with these `shares`, only the part that does not average out."""
        kept = 1.0 if shares is None else self._mean_correlation(design, shares)
        return kept * self._of_smooth(design) + self._of_categories(design)

    def _mean_correlation(self, design: Floats, shares: Floats) -> float:
        weights = shares * np.sqrt(self._of_smooth(design))
        if not weights.any():
            return 0.0
        rows = np.random.default_rng(0).choice(len(design), _PROBES, p=weights / weights.sum())
        covariates = self._split(design[rows])[0]
        places = self.basis.space.places(covariates)
        smooth = self.basis.columns(covariates)
        rest = replace(self.basis, knots=places).correlations(places) - smooth @ smooth.T
        deviations = np.sqrt(np.maximum(rest.diagonal(), 1e-12))
        return float(np.clip(np.mean(rest / np.outer(deviations, deviations)), 0.0, 1.0))

    def sampler(self, design: Floats) -> Callable[[np.random.Generator], Floats]:
        """A sum of random cosines has the smooth effect's covariance. Less what the columns carry, it is the rest."""
        basis = self.basis
        variances, of_categories = self._of_smooth(design), np.sqrt(self._of_categories(design))
        rows = np.flatnonzero(variances)
        covariates, smooth = self._split(design)
        places = basis.space.places(covariates[rows])
        sizes = np.sqrt(variances[rows] / (basis.unexplained(smooth)[rows] + basis.usual_loss))

        def draw(generator: np.random.Generator) -> Floats:
            # The spectrum of a Matérn 3/2 is Student's t with three degrees of freedom.
            waves = generator.normal(size=(places.shape[1], _WAVES)) / np.sqrt(generator.chisquare(3, _WAVES))
            phases = generator.uniform(0, 2 * np.pi, _WAVES)

            def effect(at: Floats) -> Floats:
                return np.asarray(np.cos(at @ waves / basis.scale + phases).sum(axis=1) * (2 / _WAVES) ** 0.5)

            carried = smooth @ (effect(basis.knots) @ basis.mixing)
            found = of_categories * generator.standard_normal()
            for part in slices(len(rows), _ROWS_AT_ONCE):
                found[rows[part]] += sizes[part] * (effect(places[part]) - carried[rows[part]])
            return found

        return draw
