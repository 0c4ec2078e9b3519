"""A square kilometre under a stack of rasters, of which the first three act on the truth, and two not linearly."""

import numpy as np
import rasterio
import shapely
from rasterio.transform import from_origin

from tests.support import ORIGIN, Matern, areas, layer, torus_field

SIDE = 1000.0
NOISE = 0.25


class Landscape:
    def __init__(self, bands=3, cells=100, seed=0, strength=1.0):
        self.generator = np.random.default_rng(seed)
        self.size = SIDE / cells

        def field(model):
            return torus_field(model, cells, self.size, self.generator)

        self.bands = np.array([field(Matern(scale=25, smoothness=1.5)) for _ in range(bands)], np.float32)
        first, second, third = self.bands[:3]
        effect = 1.2 * np.cos(1.3 * first) + 0.6 * np.tanh(2 * second) + 0.3 * third
        self.truth = 10 + strength * effect + field(Matern(variance=0.3, scale=100))
        """Indexed [x, y], as are the bands."""

    def survey(self, count):
        """With `v`, and each band as a column."""
        points = self.generator.uniform(0, SIDE, (count, 2))
        east, north = (points / self.size).astype(int).T
        columns = {f"b{number}": band[east, north].astype(float) for number, band in enumerate(self.bands, 1)}
        return layer(points, v=self.truth[east, north] + self.generator.normal(0, NOISE, count), **columns)

    def squares(self, across):
        """And the truth's average over each."""
        side, step = SIDE / across, len(self.truth) // across
        corners = side * np.indices((across, across)).reshape(2, -1).T
        shapes = areas(*shapely.box(*corners.T, *(corners + side).T))
        return shapes, self.truth.reshape(across, step, across, step).mean(axis=(1, 3)).ravel()

    def write(self, path, names=None):
        count, cells = self.bands.shape[:2]
        size = {"width": cells, "height": cells, "count": count, "dtype": "float32"}
        place = {"crs": 32631, "transform": from_origin(ORIGIN[0], ORIGIN[1] + SIDE, self.size, self.size)}
        with rasterio.open(path, "w", **size, **place, tiled=True, compress="deflate") as raster:
            raster.write(self.bands.transpose(0, 2, 1)[:, ::-1])
            raster.descriptions = names or (None,) * count
        return path
