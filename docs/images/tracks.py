"""Draw the manual's picture of a raw yield file. Usage: python docs/images/tracks.py CORN_YIELD_CSV"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from PIL import Image
from rasterio.plot import plotting_extent

import geokrige_gis as gk

YIELDS = (110, 165)
"""Bushels an acre, at the ends of the colour scale."""
RELIEF = 0.5
"""Metres of height for a bushel, in both hillshades."""


def main(survey: str, folder: Path) -> None:
    figure = Figure(figsize=(11, 3.85), layout="constrained")
    panels = figure.subplots(1, 5, sharex=True, sharey=True)
    for (colours, relief), title, tracks in (panels[:2], "Default", None), (panels[2:4], "--tracks time", "time"):
        path = folder / "yield.tif"
        gk.krige(survey, value="yield", tracks=tracks, mask="samples", cell_size=1, output=path, overwrite=True)
        with rasterio.open(path) as raster:
            values = raster.read(1, masked=True).filled(np.nan)
            extent = plotting_extent(raster)
        image = colours.imshow(values, extent=extent, clim=YIELDS)
        colours.set_title(title)
        slope_y, slope_x = np.gradient(RELIEF * values)
        normals = np.dstack([-slope_x, slope_y, np.ones_like(values)])
        # Not LightSource.hillshade, which would stretch each picture to its own contrast.
        shade = normals @ LightSource().direction / np.linalg.norm(normals, axis=2)
        relief.imshow(shade, extent=extent, cmap="gray", clim=(0.2, 1))
        relief.set_title("its hillshade")
    zones = gk.zones(path, count=3).polygons
    zones.plot("mean", ax=panels[4], vmin=YIELDS[0], vmax=YIELDS[1], edgecolor="black", linewidth=0.5)
    panels[4].set_title("and three zones")
    for panel in panels:
        panel.set_axis_off()
    figure.colorbar(image, ax=panels, label="bushels an acre", shrink=0.7, pad=0.01, extend="both")
    figure.savefig(folder / "full.png", dpi=100)
    with Image.open(folder / "full.png") as picture:
        picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
            Path(__file__).with_suffix(".png"), optimize=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
