"""From the ground and the rules to numbered polygons."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from geokrige_gis.io.crs import reproject, same_coordinates
from geokrige_gis.io.rasters.raster_reader import apply
from geokrige_gis.io.vectors.polygon_repair import across_antimeridian
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, listing, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.zoning.classes import MOST_SUGGESTED, Classifier, suggested_count
from geokrige_gis.zoning.ground import Ground
from geokrige_gis.zoning.rules import Rules
from geokrige_gis.zoning.tracing import traced

_SMALLER = "a smaller --min-area or --min-width"


@dataclass(frozen=True, eq=False)
class Cut:
    """Zones from the lowest to the highest on the first map."""

    ground: Ground
    numbers: Integers
    """From 1. Under limits, that of a class with no ground is skipped."""
    shapes: Any
    """Multipolygons, in the working CRS."""
    means: Floats
    """By zone and map."""
    explained: float
    explained_by_count: dict[int, float]
    within_limits: float | None
    """The share of the ground whose own value is in its zone's class."""
    class_areas: Floats | None = None
    """Under limits, the ground in each zone's class before any smoothing."""

    @property
    def suggested(self) -> int | None:
        return suggested_count(self.explained_by_count) if self.explained_by_count else None

    @property
    def in_own_crs(self) -> Any:
        """Vertex by vertex, so that neighbours still share theirs."""
        space = self.ground.space
        if same_coordinates(space.working, space.own):
            return self.shapes
        moved = shapely.transform(self.shapes, lambda points: reproject(points, space.working, space.own))
        return across_antimeridian(moved) if space.own is not None and space.own.is_geographic else moved


def cut(ground: Ground, rules: Rules, workers: Workers) -> Cut:
    classifier = Classifier(ground, rules.seed)
    by_count: dict[int, float] = {}
    if rules.limits:
        workers.begin("Drawing the zones")
        patches, labels = _patches(classifier.by_limits(rules.limits), ground, rules)
    else:
        patches, labels, by_count = _by_count(classifier, ground, rules, workers)
    patches, labels = _best_of_widths(patches, labels, classifier, ground, rules, workers)
    kinds = np.unique(labels)
    shapes = np.array([shapely.multipolygons(patches[labels == kind]) for kind in kinds])
    cells = ground.labels_of(shapes)
    means = np.array([_means(ground, shape, cells == index) for index, shape in enumerate(shapes)])
    explained = classifier.explained(np.maximum(cells, 0))
    if not rules.limits:
        order = np.lexsort(means.T[::-1])
        return Cut(ground, np.arange(1, len(kinds) + 1), shapes[order], means[order], explained, by_count, None)

    values = ground.values[0][cells >= 0]
    classes = np.searchsorted(np.array(rules.limits, np.float32), values.astype(np.float32), side="right")
    if len(empty := np.setdiff1d(np.arange(len(rules.limits) + 1), kinds)):
        remedy = f"Its patches are too small; {_SMALLER} would keep them."
        remedy = (
            remedy if np.isin(empty, classes).any() else f"The map runs from {values.min():.4g} to {values.max():.4g}."
        )
        warn(f"No ground is in zone {listing(empty + 1)}. {remedy}")
    within = float(np.mean(classes == kinds[cells[cells >= 0]]))
    areas = np.bincount(classes, minlength=len(rules.limits) + 1) / len(classes) * ground.outline.area
    return Cut(ground, kinds + 1, shapes, means, explained, by_count, within, areas)


def _best_of_widths(
    patches: Any, labels: Integers, classifier: Classifier, ground: Ground, rules: Rules, workers: Workers
) -> tuple[Any, Integers]:
    """Zones of wider strips obey the rules too, and can explain more: smoothing may join specks into a patch."""
    count = len(np.unique(labels))

    def drawn_at(width: float) -> tuple[Any, Integers]:
        wider = Classifier(replace(ground, width=width), rules.seed)
        if rules.limits:
            return _patches(wider.by_limits(rules.limits), ground, rules)
        return _patches(wider.by_count(count, one_piece=rules.one_piece, spare=1), ground, rules)

    tries = [(patches, labels)]
    for found in workers.map(drawn_at, ground.wider_widths if count > 1 else []):
        kept = len(np.unique(found[1]))
        tries += [found] * (kept == count or bool(rules.limits and kept > count))
    return max(tries, key=lambda trial: classifier.explained(trial[1][np.maximum(ground.labels_of(trial[0]), 0)]))


def _by_count(
    classifier: Classifier, ground: Ground, rules: Rules, workers: Workers
) -> tuple[Any, Integers, dict[int, float]]:
    """The patches, their labels, and the share that each possible count explains."""
    pieces = int(shapely.get_num_geometries(ground.outline)) if rules.one_piece else 1
    if rules.count and rules.count < pieces:
        raise InputError(f"The ground is in {pieces:,} separate pieces, so --one-piece needs at least so many zones.")
    counts = sorted({*range(pieces, pieces + MOST_SUGGESTED), rules.count or pieces})
    workers.begin("Drawing the zones", len(counts))
    drawn = {}
    explained = {}
    for count in counts:
        cells = classifier.by_count(count, one_piece=rules.one_piece)
        patches, labels = _patches(cells, ground, rules)
        if len(np.unique(labels)) == count:
            drawn[count] = patches, labels
            explained[count] = classifier.explained(cells)
        workers.advance(1)
    if not drawn:
        raise InputError("The ground is too scattered for --one-piece. Leave it out, or give a --boundary.")
    count = rules.count or suggested_count(explained)
    if count not in drawn:
        raise InputError(
            f"The maps have no {counted(count, 'zone')} of this size and width; they allow {listing(drawn)}. Ask for "
            f"one of those, or give {_SMALLER}."
        )
    if count == 1 and not rules.count:
        warn(f"The maps have no pattern in patches of this size, so there is one zone. Try --count, or {_SMALLER}.")
    return *drawn[count], explained


def _patches(labels: Integers, ground: Ground, rules: Rules) -> tuple[Any, Integers]:
    patches, labels = traced(labels, ground.transform, ground.outline, ground.smallest_area, one_piece=rules.one_piece)
    return patches, np.arange(len(patches)) if rules.one_piece else labels


def _means(ground: Ground, shape: Any, cells: Any) -> Floats:
    if cells.any():
        return np.asarray(ground.values[:, cells].mean(axis=1))
    # An island of the boundary may lie between the cells' centres.
    column, row = apply(~ground.transform, shapely.get_coordinates(shape.point_on_surface()))[0]
    return np.asarray(ground.values[:, int(row), int(column)])
