"""Where sites lie among their covariates: for a smooth effect of them, and to tell places unlike any sample."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from geokrige_gis.response.covariate import Covariate
from geokrige_gis.runtime.arrays import Floats, Integers, slices

_LEVELS = special.ndtr(np.linspace(-3, 3, 13))
"""So few that the scores are a smooth function of the values."""
_MOST_KNOTS = 500
_MOST_RANK = 150
"""On real surveys, more gained under 0.1% of RMSE: the rest of the effect is too fine to tell from noise."""
_NEGLIGIBLE = 1e-6
_ROWS_AT_ONCE = 256
_MOST_COMPARED = 2000
_LEAST_NOVEL = 0.25
"""In standard deviations. Among one or two covariates, the gaps between samples are far smaller, and mean nothing."""


@dataclass(frozen=True, eq=False)
class CovariateSpace:
    """Numbers become their normal scores, and are weighted so that the samples' places have a total variance of one."""

    terms: tuple[Covariate, ...]
    scores: tuple[tuple[Floats, Floats], ...]
    """For each column, a few of its values at the samples, and their normal scores."""
    sizes: Floats

    @classmethod
    def of(cls, terms: tuple[Covariate, ...], columns: Floats, weights: Floats) -> Self:
        """From the covariates' columns of the samples' design."""
        space = cls(terms, tuple(map(_normal_scores, np.sort(columns, axis=0).T)), np.ones(columns.shape[1]))
        deviations = space.places(columns).std(axis=0)
        is_number = np.array([term.levels is None for term in terms])[space.owners]
        sizes = weights[space.owners] / np.where(is_number & (deviations > 0), deviations, 1.0)
        return replace(space, sizes=sizes / (np.linalg.norm(sizes * deviations) or 1.0))

    @property
    def owners(self) -> Integers:
        """Each column's covariate."""
        return np.repeat(np.arange(len(self.terms)), [len(term.column_names) for term in self.terms])

    def places(self, columns: Floats) -> Floats:
        places = np.array(columns, order="F")
        for at, owner in enumerate(self.owners):
            if (term := self.terms[owner]).levels is None:
                column, (values, scores) = term.unlevelled(places[:, at]), self.scores[at]
                places[:, at] = np.interp(column, values, scores) + np.arcsinh(column - column.clip(*values[[0, -1]]))
        return places * self.sizes


def _normal_scores(ordered: Floats) -> tuple[Floats, Floats]:
    values = np.unique(np.quantile(ordered, _LEVELS, method="nearest"))
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2
    return values, special.ndtri(ranks / len(ordered))


def _distances(places: Floats, others: Floats) -> Floats:
    # |a|² − 2a·b + |b|², as one product.
    left = np.column_stack([places, np.sum(places**2, axis=1), np.ones(len(places))])
    squares = left @ np.vstack([-2 * others.T, np.ones(len(others)), np.sum(others**2, axis=1)])
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)


def _spread_over(places: Floats, most: int) -> Floats:
    """Distinct ones, evenly through the rows."""
    first = np.sort(np.unique(places, axis=0, return_index=True)[1])
    return np.asarray(places[first[np.linspace(0, len(first) - 1, min(most, len(first))).astype(np.int64)]])


@dataclass(frozen=True, eq=False)
class SmoothBasis:
    """Columns whose products are the Matérn 3/2 correlation between covariates, but for its finest part.

    They are Nyström's: kriged from knots, and turned onto the directions that vary most among the samples.
    """

    space: CovariateSpace
    scale: float
    knots: Floats
    mixing: Floats
    usual_loss: float = 0.0
    """Of the correlation, what the columns leave out at most samples. The nugget holds that."""

    @classmethod
    def of(cls, space: CovariateSpace, columns: Floats, scale: float) -> Self:
        places = space.places(columns)
        basis = cls(space, scale, _spread_over(places, _MOST_KNOTS), np.empty((0, 0)))
        sizes, directions = np.linalg.eigh(basis.correlations(basis.knots))
        kept = sizes > 1e-9 * sizes[-1]
        whitening = directions[:, kept] / np.sqrt(sizes[kept])
        whitened = basis.correlations(_spread_over(places, _MOST_COMPARED)) @ whitening
        sizes, directions = np.linalg.eigh(whitened.T @ whitened / len(whitened))
        leading = directions[:, sizes > _NEGLIGIBLE][:, -_MOST_RANK:]
        losses = 1 - np.sum((whitened @ leading) ** 2, axis=1)
        return replace(basis, mixing=whitening @ leading, usual_loss=float(np.quantile(losses, 0.9)))

    @property
    def rank(self) -> int:
        return self.mixing.shape[1]

    def correlations(self, places: Floats) -> Floats:
        """With the knots."""
        lags = _distances(places / self.scale, self.knots / self.scale)
        fading = np.exp(-lags)
        lags += 1
        return np.multiply(lags, fading, out=lags)

    def columns(self, covariates: Floats) -> Floats:
        places = self.space.places(covariates)
        found = np.empty((len(places), self.rank))
        for part in slices(len(places), _ROWS_AT_ONCE):
            found[part] = self.correlations(places[part]) @ self.mixing
        return found

    def unexplained(self, columns: Floats) -> Floats:
        """The share of the effect's variance of which the samples can say nothing, since none has such covariates."""
        return np.asarray(np.maximum(1 - self.usual_loss - np.vecdot(columns, columns), 0.0))


@dataclass(frozen=True, eq=False)
class Novelty:
    """The distance to the sample with the likest covariates, over the most that is usual between samples.

    After Meyer and Pebesma (2021), with their limit: the upper whisker of those distances.
    """

    space: CovariateSpace
    samples: Floats
    limit: float

    @classmethod
    def of(cls, space: CovariateSpace, columns: Floats) -> Self:
        samples = _spread_over(space.places(columns), _MOST_COMPARED)
        apart = _distances(samples, samples)
        np.fill_diagonal(apart, apart.max())
        low, high = np.quantile(apart.min(axis=1), [0.25, 0.75])
        # Categories alone leave only whole steps between distinct samples, and any new one is novel.
        usual = high + 1.5 * (high - low) if any(term.levels is None for term in space.terms) else 0.0
        return cls(space, samples, max(float(usual), _LEAST_NOVEL))

    def __call__(self, columns: Floats) -> Floats:
        places = self.space.places(columns)
        parts = (_distances(places[part], self.samples).min(axis=1) for part in slices(len(places), _ROWS_AT_ONCE))
        return np.concatenate([np.empty(0), *parts]) / self.limit
