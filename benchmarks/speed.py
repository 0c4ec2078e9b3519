"""Speed and memory against fixed targets. Usage: python -m benchmarks.speed [NAME ...]"""

from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

import geokrige_gis as gk
from benchmarks.harness import DATA, EXPONENTIAL, MATERN, SIDE, best_seconds, geokrige, run_chosen, show, survey

PLAIN = ("--value", "z", "--crs", "none")
MILLION = gk.Grid.from_extent((0, 0, SIDE, SIDE), cell_size=10)


def map_seconds(samples: gk.Samples, model: str = EXPONENTIAL, **options: int) -> float:
    """From samples in memory to 1,000 × 1,000 predictions and standard errors in memory."""
    return best_seconds(lambda: gk.fit(samples, model=model).predict(MILLION, **options))


def warming(_: Path) -> None:
    """Measures nothing, and leaves every kernel compiled."""
    small = gk.Grid.from_extent((0, 0, SIDE, SIDE), cell_size=50)
    square = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, SIDE, SIDE)])
    for count in 900, 7000:
        fit = gk.fit(survey(count), value="z", crs="none", model="exponential", anisotropy="off")
        fit.predict(small)
        fit.predict_blocks(square)
        fit.simulate(small, realizations=1)


def _meuse(folder: Path) -> tuple[object, ...]:
    grid = "--template", DATA / "meuse_dist.tif"
    return "krige", DATA / "meuse.gpkg", "--value", "zinc", *grid, "-o", folder / "z.tif"


def first_run(folder: Path) -> None:
    taken = geokrige(*_meuse(folder), NUMBA_CACHE_DIR=str(folder)).seconds
    show("Meuse, the very first run", f"{taken:.1f} s", "20 s", taken <= 20)


def commands(folder: Path) -> None:
    """The faster of two runs, since the first may still compile."""
    output = "-o", folder / "yield.tif"
    for name, words, target in (
        ("Meuse", _meuse(folder), 3),
        ("Meuse with a report", (*_meuse(folder), "--report", folder / "z.html"), 4),
        ("corn, 4,949 samples", ("krige", DATA / "corn_yield.csv", "--value", "yield", "--cell-size", 2, *output), 12),
        ("Basswood, 4,240 samples", ("krige", DATA / "basswood_yield.csv", "--value", "DRY_BU_AC", *output), 10),
    ):
        taken = min(geokrige(*words).seconds for _ in range(2))
        show(name, f"{taken:.1f} s", f"{target} s", taken <= target)


def cells(_: Path) -> None:
    for count in 1000, 50_000:
        samples = gk.read_samples(survey(count), value="z", crs="none")
        exponential, matern = map_seconds(samples), map_seconds(samples, MATERN)
        show(
            f"{count:,} samples to 1,000 × 1,000 cells",
            f"{1e6 / exponential:,.0f} cells/s",
            "100,000",
            exponential <= 10,
        )
        nearest = map_seconds(samples, neighbors=32)
        show("the same with 32 neighbours", f"{1e6 / nearest:,.0f} cells/s", "100,000", nearest <= 10)
        show(
            "the same with Matérn, ν = 0.8",
            f"{matern / exponential:.2f}× the time",
            "1.5×",
            matern <= 1.5 * exponential,
        )


def polygons(folder: Path) -> None:
    seeds = shapely.multipoints(survey(1000, seed=1)[["x", "y"]].to_numpy())
    shapes = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(0, 0, SIDE, SIDE))
    gpd.GeoDataFrame(geometry=shapes, crs=32631).to_file(folder / "zones.gpkg")
    for count, limit in (1000, 5), (50_000, 30):
        survey(count).to_csv(folder / "survey.csv", index=False)
        words = "--model", EXPONENTIAL, "--blocks", folder / "zones.gpkg", "-o", folder / "means.gpkg"
        used = [geokrige("krige", folder / "survey.csv", *PLAIN, *words) for _ in range(2)][1]
        samples = gk.read_samples(folder / "survey.csv", value="z", crs="none")
        taken = best_seconds(partial(_averages, samples, folder / "zones.gpkg"), runs=1)
        found = f"{taken:.1f} s; as a command {used.seconds:.1f} s, {used.gigabytes:.2f} GB"
        show(f"1,000 polygons from {count:,} samples", found, f"{limit} s, 1 GB", taken <= limit and used.gigabytes < 1)


def _averages(samples: gk.Samples, zones: Path) -> None:
    gk.fit(samples, model=EXPONENTIAL).predict_blocks(zones)


def scaling(folder: Path) -> None:
    def run(count: int, cell_size: float) -> tuple[float, float]:
        survey(count).to_csv(folder / "survey.csv", index=False)
        used = geokrige("krige", folder / "survey.csv", *PLAIN, "--cell-size", cell_size, "-o", folder / "z.tif")
        return used.seconds, used.gigabytes

    base, finer, denser = run(50_000, 5), run(50_000, 5 / 10**0.5), run(500_000, 5)
    show(
        "4 to 40 million cells, 50,000 samples",
        f"{base[1]:.2f} to {finer[1]:.2f} GB",
        "no more memory",
        finer[1] < 1.1 * base[1],
    )
    show(
        "50,000 to 500,000 samples, fit included",
        f"{denser[0] / base[0]:.1f}× the time",
        "12×",
        denser[0] <= 12 * base[0],
    )


def million(folder: Path) -> None:
    survey(1_000_000).to_csv(folder / "survey.csv", index=False)
    used = geokrige("krige", folder / "survey.csv", *PLAIN, "--cell-size", 1, "-o", folder / "z.tif")
    found, met = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB", used.seconds < 120 and used.gigabytes < 2
    show("1,000,000 samples to 10,000 × 10,000 cells, fit included", found, "120 s, 2 GB", met)


def batch(folder: Path) -> None:
    for seed in range(100):
        survey(200, seed).to_csv(folder / f"survey_{seed}.csv", index=False)
    job = 'samples = "*.csv"\nvalue = "z"\ncrs = "none"\nextent = [0, 0, 10000, 10000]\ncell_size = 20'
    (folder / "jobs.toml").write_text(f"format_version = 1\n[[jobs]]\n{job}\n")
    taken = geokrige("batch", folder / "jobs.toml").seconds
    show("100 surveys of 200 samples to 250,000 cells each", f"{taken:.0f} s", "60 s", taken < 60)


def simulation(folder: Path) -> None:
    survey(1000).to_csv(folder / "survey.csv", index=False)
    words = "--model", EXPONENTIAL, "--extent", "0,0,10000,10000", "--cell-size", 10, "--realizations", 100
    used = geokrige("simulate", folder / "survey.csv", *PLAIN, *words, "-o", folder / "z.tif")
    found, met = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB", used.seconds <= 60 and used.gigabytes <= 2
    show("100 conditional realisations of 1,000 × 1,000 cells from 1,000 samples", found, "60 s, 2 GB", met)


def counts(folder: Path) -> None:
    how = "--crs", "none", "--model", "exponential", "--anisotropy", "off"
    covariates = [word for name in ("age", "netuse", "treated", "green", "phc") for word in ("--covariate", name)]
    for name, words in (
        ("Rongelap", ["--value", "count", "--family", "poisson", "--exposure", "seconds"]),
        ("Gambia", ["--value", "pos", "--family", "binomial", *covariates]),
    ):
        taken = min(geokrige("fit", DATA / f"{name.lower()}.csv", *how, *words).seconds for _ in range(2))
        show(f"{name} by Laplace", f"{taken:.1f} s", "10 s", taken <= 10)
    table = survey(20_000)
    table.assign(z=np.random.default_rng(0).poisson(np.exp(1 + 0.7 * table["z"]))).to_csv(
        folder / "counts.csv", index=False
    )
    taken = geokrige("krige", folder / "counts.csv", *PLAIN, "--family", "poisson", "-o", folder / "rate.tif").seconds
    show("20,000 counts, default model, fitted and mapped", f"{taken:.0f} s", "120 s", taken <= 120)


def cokriging(folder: Path) -> None:
    dense, own = survey(20_100), survey(20_100, seed=1)
    nearest = KDTree(own[["x", "y"]]).query(dense[["x", "y"]][:100])[1]
    dense[:100].assign(lab=3 * dense["z"][:100] + 1.5 * own["z"].to_numpy()[nearest]).to_csv(folder / "lab.csv")
    dense[100:].to_csv(folder / "sensor.csv", index=False)
    words = "--value", "lab", "--crs", "none", "--secondary", f"z={folder / 'sensor.csv'}"
    grid = "--extent", "0,0,10000,10000", "--cell-size", 20
    used = geokrige("krige", folder / "lab.csv", *words, *grid, "-o", folder / "lab.tif")
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB"
    show("100 primary and 20,000 secondary samples to 250,000 cells, fit included", found, "60 s", used.seconds <= 60)


def modis(_: Path) -> None:
    used = geokrige("validate", DATA / "modis_train.csv", "--value", "temp", "--holdout", DATA / "modis_test.csv")
    rmse, crps, coverage = (used.answer["validation"][name] for name in ("rmse", "crps", "coverage_95"))
    show("MODIS, fit and prediction", f"{used.seconds:.1f} s", "20 s", used.seconds <= 20)
    show("MODIS RMSE", f"{rmse:.3f}", "1.53", rmse <= 1.53)
    show("MODIS CRPS", f"{crps:.3f}", "0.80", crps <= 0.80)
    show("MODIS 95% coverage", f"{coverage:.3f}", "0.93 to 0.97", 0.93 <= coverage <= 0.97)


BENCHMARKS = first_run, commands, cells, polygons, scaling, million, batch, simulation, counts, cokriging, modis

if __name__ == "__main__":
    run_chosen([warming, *BENCHMARKS])
