"""Several values, classes, printed pages and contours. Usage: python -m benchmarks.deliverables [NAME ...]"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geokrige_gis as gk
from benchmarks.harness import EXPONENTIAL, SIDE, best_seconds, geokrige, run_chosen, show, survey
from tests.support import Matern, torus_field

GRID = "--crs", "none", "--extent", f"0,0,{SIDE},{SIDE}"


def _sheet(rows: int, columns: int) -> pd.DataFrame:
    """Independent fields at the same places."""
    generator = np.random.default_rng(0)
    cells = generator.integers(0, 500, (2, rows))
    fields = {f"v{at}": torus_field(Matern(scale=800), 500, SIDE / 500, generator)[*cells] for at in range(columns)}
    table = pd.DataFrame(fields) + generator.normal(0, 0.3, (rows, columns))
    return table.assign(x=cells[0] * SIDE / 500, y=cells[1] * SIDE / 500)


def _best_of_two(*words: object) -> tuple[float, float]:
    return min((used.seconds, used.gigabytes) for used in (geokrige(*words) for _ in range(2)))


def analytes(folder: Path) -> None:
    table = _sheet(200, 20)
    names = list(table.filter(like="v"))
    table.assign(**np.exp(table[names[::2]])).to_csv(folder / "sheet.csv", index=False)
    words = "--value", ",".join(names), *GRID, "--cell-size", 20, "-o", folder / "sheet.tif"
    taken, size = _best_of_two("krige", folder / "sheet.csv", *words)
    found, met = f"{taken:.0f} s, {size:.2f} GB", taken <= 15 and size <= 1
    show("20 analytes of 200 samples, half of them skewed, to 250,000 cells", found, "15 s, 1 GB", met)


def classes(folder: Path) -> None:
    table = _sheet(1000, 13)
    table.assign(soil=table.filter(like="v").idxmax(axis=1)).to_csv(folder / "soil.csv", index=False)
    words = "krige", folder / "soil.csv", *GRID, "--cell-size", 20, "-o", folder / "soil.tif"
    one = _best_of_two(*words, "--value", "v0")[0]
    ratio = _best_of_two(*words, "--value", "soil", "--family", "categorical")[0] / one
    show("13 classes of 1,000 samples, to 250,000 cells", f"{ratio:.1f}× one value's time", "3×", ratio <= 3)


def page(folder: Path) -> None:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    fit = gk.fit(survey(1000), value="z", crs="none", model=EXPONENTIAL)
    surface = fit.predict(cell_size=10)
    for ending in "pdf", "png", "svg":
        taken = best_seconds(lambda ending=ending: fit.plot_map(surface).savefig(folder / f"page.{ending}", dpi=200))
        show(f"a page of a million cells, as {ending}", f"{taken:.1f} s", "2 s", taken <= 2)


def contours(folder: Path) -> None:
    survey(1000).to_csv(folder / "survey.csv", index=False)
    words = "krige", folder / "survey.csv", "--value", "z", *GRID, "--model", EXPONENTIAL, "--cell-size", 10**0.5
    plain = geokrige(*words, "-o", folder / "z.tif")
    used = geokrige(*words, "-o", folder / "z.tif", "--contours", folder / "bands.gpkg")
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB; the map alone, {plain.seconds:.0f} s"
    show("a map of ten million cells with contours", found, "20 s, 1 GB", used.seconds <= 20 and used.gigabytes <= 1)


if __name__ == "__main__":
    run_chosen([analytes, classes, page, contours])
