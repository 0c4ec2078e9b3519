"""The lines and polygons that correlation must go around."""

import threading
from dataclasses import dataclass, replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import shapely

from geokrige_gis.covariance.mesh import HALF_WIDTH, LINE_WIDTH
from geokrige_gis.io.crs import crs_code, horizontal
from geokrige_gis.io.model_file import StoredModel
from geokrige_gis.io.vectors.barrier_shapes import lines_and_polygons
from geokrige_gis.io.vectors.polygons import polygons_of, reproject_polygons
from geokrige_gis.options import FittingOptions, several
from geokrige_gis.runtime.arrays import Booleans, Floats, corners, diagonal
from geokrige_gis.runtime.errors import InputError, ModelError, warn
from geokrige_gis.survey.reading import read_beside
from geokrige_gis.survey.survey import Survey

BARRIER_OPTIONS = ("barriers", "barriers_outside")
_OVERSHOOT = 1e-3
"""Of the survey's diameter, at each end of a line: one that was drawn to meet another then does meet it."""
_MOST_HELD = 0.5
"""The share of samples in polygons beyond which those must be the ground, and not what interrupts it."""
_ONE_AT_A_TIME = threading.Lock()
"""A prepared geometry builds its index on first use, which threads must not share."""
_NOTHING = shapely.Polygon()


@dataclass(frozen=True, eq=False)
class Barriers:
    """In the working CRS."""

    lines: Any = _NOTHING
    polygons: Any = _NOTHING
    within: Any = _NOTHING
    """Unless this is empty, everything outside it is a barrier."""

    def __bool__(self) -> bool:
        return not shapely.is_empty(self._shapes).all()

    def with_layers(self, options: FittingOptions, samples: Survey) -> Self:
        """Those that the options name take the place of its own."""
        found = self
        if "barriers" in options:
            layer = read_beside(options["barriers"], samples, "Line")
            lines, polygons = lines_and_polygons(layer, samples.crs)
            found = replace(found, lines=lines, polygons=polygons)
        if "barriers_outside" in options:
            layer = read_beside(options["barriers_outside"], samples, "Polygon")
            shapes = reproject_polygons(polygons_of(layer, "--barriers-outside"), layer.crs, samples.crs, layer.name)
            found = replace(found, within=shapely.union_all(shapes))
        return found

    @classmethod
    def stored(cls, model: StoredModel, samples: Survey) -> Self:
        if not (model.barriers or model.barriers_outside):
            return cls()
        crs = horizontal(model.barriers_crs, "The model file's barriers_crs")
        layers: Any = {}
        for name in BARRIER_OPTIONS:
            if texts := several(getattr(model, name) or None):
                with np.errstate(all="ignore"):
                    shapes = shapely.from_wkt(texts, on_invalid="ignore")
                if shapely.is_missing(shapes).any():
                    raise ModelError(f"'{name}' in the model file is not valid WKT. Correct it, or fit again.")
                layers[name] = gpd.GeoDataFrame(geometry=shapes, crs=crs)
        return cls().with_layers(layers, samples)

    def to_store(self, samples: Survey) -> dict[str, Any]:
        """Their fields of a model file, to the last digit."""
        lines, polygons, within = (
            None if shape.is_empty else shapely.to_wkt(shape, rounding_precision=-1) for shape in self._shapes
        )
        return {
            "barriers": tuple(filter(None, (lines, polygons))),
            "barriers_outside": within,
            "barriers_crs": crs_code(samples.crs) if self else None,
        }

    @property
    def _shapes(self) -> list[Any]:
        return [self.lines, self.polygons, self.within]

    @property
    def outlines(self) -> list[Floats]:
        """The vertices of each line and each ring."""
        rings = shapely.get_rings(shapely.get_parts([self.polygons, self.within]))
        return [shapely.get_coordinates(line) for line in (*shapely.get_parts(self.lines), *rings) if not line.is_empty]

    def require_suited_to(self, samples: Survey) -> None:
        """Catches the wrong layer, the wrong CRS, and one of the two options in place of the other."""
        points = samples.coordinates
        if not self.within.is_empty and Barriers(within=self.within).hold(points).all():
            raise InputError(
                "No sample lies inside the polygons of --barriers-outside. Check that both are of the same area, and "
                "that each has the right CRS. For islands or buildings, use --barriers."
            )
        if self.lines.is_empty and self.polygons.is_empty:
            return
        if Barriers(polygons=self.polygons).hold(points).mean() > _MOST_HELD:
            raise InputError(
                "Most samples lie inside the polygons of --barriers, which allows none there. For the outline of a "
                "lake or a field, use --barriers-outside; for borders between areas, give lines."
            )
        gap = np.nanmin(shapely.distance([self.lines, self.polygons], shapely.multipoints(corners(points)).envelope))
        if gap > diagonal(points) > 0:
            raise InputError(
                f"The barriers lie {gap:,.0f} {samples.units or 'units'} from the samples. Check that both are of the "
                "same area, and that each has the right CRS."
            )
        if gap > 0:
            warn("No barrier reaches the area of the samples, so they change little.")

    def hold(self, points: Floats) -> Booleans:
        """Which points lie inside a barrier. Its edge does not count."""
        held = np.zeros(len(points), bool)
        with _ONE_AT_A_TIME:
            if not self.polygons.is_empty:
                shapely.prepare(self.polygons)
                held |= shapely.contains_xy(self.polygons, *points.T)
            if not self.within.is_empty:
                shapely.prepare(self.within)
                held |= ~shapely.intersects_xy(self.within, *points.T)
        return held

    def part(self, starts: Floats, ends: Floats) -> Booleans:
        """Whether one lies across the straight way from each start to its end."""
        walls = shapely.STRtree([shapely.linestrings(outline) for outline in self.outlines])
        crossed = walls.query(shapely.linestrings(np.stack([starts, ends], axis=1)), "crosses")[0]
        return np.isin(np.arange(len(starts)), crossed)

    def open_part(self, polygon: Any) -> Any:
        if self.polygons.is_empty and self.within.is_empty:
            return polygon
        with _ONE_AT_A_TIME:
            return _areas_of((polygon if self.within.is_empty else polygon & self.within) - self.polygons)

    def open_areas(self, polygons: Any) -> Floats:
        return np.asarray(
            shapely.area([polygon and self.open_part(polygon) for polygon in polygons] if self else polygons)
        )

    def without_held(self, samples: Survey) -> Survey:
        samples = samples.without(self.hold(samples.coordinates), "a place inside a barrier")
        if self.lines.is_empty:
            return samples
        width = LINE_WIDTH * diagonal(samples.coordinates)
        with _ONE_AT_A_TIME:
            shapely.prepare(self.lines)
            on_a_line = shapely.dwithin(self.lines, shapely.points(samples.coordinates), width / 2)
        return samples.without(on_a_line, "a place right on a barrier, and so on neither side")

    def open_ground(self, centre: Floats, diameter: float) -> Any:
        """What they leave of the square that is meshed, in the mesh's coordinates."""
        lines, polygons, within = shapely.make_valid(
            shapely.transform(self._shapes, lambda points: (points - centre) / diameter),
            method="structure",
            keep_collapsed=False,
        )
        ground = shapely.box(-HALF_WIDTH, -HALF_WIDTH, HALF_WIDTH, HALF_WIDTH)
        lines = [_lengthened(line) for line in shapely.get_parts(lines) if line.intersects(ground)]
        strips = shapely.union_all(shapely.buffer(np.array(lines, object), LINE_WIDTH / 2, quad_segs=1))
        return _areas_of((ground if within.is_empty else ground & within) - polygons - strips)


def _areas_of(shape: Any) -> Any:
    """Without the lines and points that an overlay leaves where shapes touch."""
    parts = shapely.get_parts(shape)
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _lengthened(line: Any) -> Any:
    if line.is_closed:
        return line
    points = shapely.get_coordinates(shapely.remove_repeated_points(line))
    outwards = points[[0, -1]] - points[[1, -2]]
    first, last = points[[0, -1]] + _OVERSHOOT * outwards / np.linalg.norm(outwards, axis=1, keepdims=True)
    return shapely.linestrings(np.vstack([first, points, last]))


NO_BARRIERS = Barriers()
