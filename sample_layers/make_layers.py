"""Make the synthetic farm survey in this folder. Seeded: every run gives the same numbers.

The fields are simulated here with plain FFTs, not with geokrige-gis, so they can serve as an independent truth.
"""

import sys
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import geometry_mask
from scipy.ndimage import map_coordinates

CRS = "EPSG:32755"
WEST, NORTH, CELL, ROWS, COLUMNS = 530_000.0, 6_121_000.0, 5.0, 180, 240
TRANSFORM = Affine(CELL, 0, WEST, 0, -CELL, NORTH)
LABEL = "SYNTHETIC: simulated for geokrige-gis; not a real farm"

# Metres east and south of the top-left corner.
FIELDS = {
    ("Top paddock", "wheat"): [(40, 60), (610, 30), (590, 390), (60, 420)],
    ("Dam paddock", "canola"): [(610, 30), (1120, 70), (1170, 450), (590, 390)],
    ("Creek flat", "lucerne"): [(60, 420), (590, 390), (470, 860), (250, 850), (110, 700)],
    ("Long paddock", "barley"): [(590, 390), (1170, 450), (1080, 790), (470, 860)],
}
DAM = (900, 230, 45)


def matern_field(
    generator: np.random.Generator, scale: float, smoothness: float, azimuth: float = 0, ratio: float = 1
) -> NDArray[np.float64]:
    """White noise filtered to the Matérn spectrum, on a larger torus, then standardised."""
    south, east = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(3 * n, CELL) for n in (ROWS, COLUMNS)), indexing="ij")
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    along, across = east * sine - south * cosine, east * cosine + south * sine
    amplitude = (1 + (scale * along) ** 2 + (scale * ratio * across) ** 2) ** (-(smoothness + 1) / 2)
    field = np.fft.ifft2(amplitude * np.fft.fft2(generator.normal(size=east.shape))).real[:ROWS, :COLUMNS]
    return (field - field.mean()) / field.std()


def make_fields() -> gpd.GeoDataFrame:
    dam = shapely.Point(WEST + DAM[0], NORTH - DAM[1]).buffer(DAM[2], quad_segs=6)
    shapes = [shapely.Polygon([(WEST + x, NORTH - y) for x, y in corners]) - dam for corners in FIELDS.values()]
    names, crops = zip(*FIELDS, strict=True)
    return gpd.GeoDataFrame({"name": names, "crop": crops}, geometry=shapes, crs=CRS)


def make_sites(generator: np.random.Generator, farm: shapely.Geometry) -> NDArray[np.float64]:
    """A rough 75 m lattice, and some close pairs to show the nugget."""
    lattice = np.stack(np.meshgrid(np.arange(35, 1200, 75), np.arange(45, 900, 75)), axis=-1).reshape(-1, 2)
    lattice = lattice + generator.normal(0, 9, lattice.shape)
    angles = generator.uniform(0, 2 * np.pi, 40)
    steps = generator.uniform(5, 25, (40, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    sites = np.vstack([lattice, generator.choice(lattice, 40, replace=False) + steps]) * (1, -1) + (WEST, NORTH)
    return sites[shapely.contains_xy(farm, *sites.T)].round(1)


def write_tables(soil: gpd.GeoDataFrame, paddock: shapely.Polygon, folder: Path) -> None:
    rows = "".join(f"{point.x:.2f} {point.y:.2f} {ph}\n" for point, ph in zip(soil.geometry, soil["ph"], strict=True))
    (folder / "soil.xyz").write_text(rows)
    (folder / "soil.gslib").write_text(f"{LABEL}\n3\nEasting   m\nNorthing  m\npH\n{rows}")
    angles = soil.to_crs(4326).get_coordinates().abs()
    packed = 100 * (angles // 1) + 60 * (angles % 1)
    logged = (f"{y:09.4f}S\t{x:010.4f}E\t{value}\n" for x, y, value in packed.assign(v=soil["salinity"]).to_numpy())
    (folder / "soil_nmea.dat").write_text("Latitude\tLongitude\tCond.1[mS/m]\n" + "".join(logged))
    corners = "".join(f"{x:.0f},{y:.0f},32755\n" for x, y in paddock.exterior.coords)
    (folder / "corners.csv").write_text(f"x,y,EPSG\n{corners}")


def write_rough_survey(folder: Path) -> None:
    """From a stream of its own, so that the other layers do not depend on it."""
    generator = np.random.default_rng(2025)
    sites = make_sites(generator, make_fields().union_all())
    cells = ((NORTH - sites[:, 1]) // CELL).astype(int), ((sites[:, 0] - WEST) // CELL).astype(int)
    storm, metal, crop = (
        matern_field(generator, 120, 1.0)[cells] + generator.normal(0, 0.2, len(sites)) for _ in range(3)
    )
    rain = 6 * np.maximum(storm + 0.2, 0) ** 2
    cadmium = [f"{each:.2f}" if each >= 0.5 else "<0.5" for each in np.exp(0.8 * metal - 0.3)]
    moisture = 22 + 2 * crop
    moisture[[17, 88, 140]] += 25, -15, 40
    rows = zip(sites, rain, cadmium, moisture, strict=True)
    lines = (f"{x},{y},32755,{mm:.1f},{metal},{share:.1f}\n" for (x, y), mm, metal, share in rows)
    (folder / "rough.csv").write_text("x,y,EPSG,rain,cadmium,moisture\n" + "".join(lines))


def write_hot_spot(folder: Path) -> None:
    """One sample hits a small dump of lead. Stones are scattered at random."""
    generator = np.random.default_rng(2034)
    sites = make_sites(generator, make_fields().union_all())
    cells = ((NORTH - sites[:, 1]) // CELL).astype(int), ((sites[:, 0] - WEST) // CELL).astype(int)
    lead = 40 * np.exp(0.35 * matern_field(generator, 120, 1.0)[cells] + generator.normal(0, 0.08, len(sites)))
    lead[70] = 1450
    rows = zip(sites, lead, generator.normal(12, 2, len(sites)), strict=True)
    lines = (f"{x},{y},32755,{metal:.0f},{stones:.1f}\n" for (x, y), metal, stones in rows)
    (folder / "dump.csv").write_text("x,y,EPSG,lead,stones\n" + "".join(lines))


def write_harvest(folder: Path) -> None:
    """24 passes, 9 m apart, in the top paddock. Each has its own offset and drift, and the yield lags by 6 s."""
    generator = np.random.default_rng(2026)
    crop = 6 + 1.1 * matern_field(generator, 45, 1.5)
    lines = ["x,y,EPSG,time,yield,truth\n"]
    clock = 10 * 3600
    for number in range(24):
        places = np.arange(90)
        if number in (5, 16):
            places = np.sort(np.append(places, np.full(8, 40 + number)))
        count = len(places)
        x = 150 + 9 * number + 8 * np.sin(places / 25)
        y = 90 + 3.0 * places
        x, y = (x[::-1], y[::-1]) if number % 2 else (x, y)
        truth = map_coordinates(crop, [y / CELL - 0.5, x / CELL - 0.5], order=1)
        drift = np.convolve(generator.normal(0, 0.05, count + 24), np.ones(25), "valid")
        reading = truth[np.maximum(np.arange(count) - 3, 0)] + drift + generator.normal(0, 0.2, count)
        reading += generator.normal(0, 0.5)
        reading *= np.minimum(np.minimum(np.arange(1, count + 1) / 6, np.arange(count, 0, -1) / 3), 1)
        reading[1:][np.diff(y) == 0] *= 0.1
        reading *= generator.choice([1, 0, 2.5], count, p=[0.99, 0.004, 0.006])
        for east, south, value, real in zip(*generator.normal([x, y], 0.1), reading, truth, strict=True):
            time = f"{clock // 3600}:{clock // 60 % 60:02}:{clock % 60:02}"
            lines.append(f"{WEST + east:.1f},{NORTH - south:.1f},32755,{time},{value:.2f},{real:.2f}\n")
            clock += 2
        clock += 20
    (folder / "harvest.csv").write_text("".join(lines))


def write_fault(folder: Path) -> None:
    """A water table that drops by 6 m across a fault. The step fades out towards its end, inside the farm."""
    generator = np.random.default_rng(2027)
    sites = make_sites(generator, make_fields().union_all())
    east = sites[:, 0] - WEST
    south = NORTH - sites[:, 1]
    trace = np.array([(430, -100), (520, 250), (500, 450), (600, 680)])
    is_east = east > np.interp(south, trace[:, 1], trace[:, 0])
    step = 6 * np.clip((trace[-1, 1] - south) / 300, 0, 1) * (is_east - 0.5)
    table = matern_field(generator, 250, 1.5)[(south // CELL).astype(int), (east // CELL).astype(int)]
    depth = 12 + table + step + generator.normal(0, 0.1, len(sites))
    lines = (f"{x},{y},32755,{metres:.2f}\n" for (x, y), metres in zip(sites, depth, strict=True))
    (folder / "bores.csv").write_text("x,y,EPSG,water_depth\n" + "".join(lines))
    fault = shapely.LineString(trace * (1, -1) + (WEST, NORTH))
    (folder / "fault.geojson").unlink(missing_ok=True)
    gpd.GeoDataFrame({"note": [LABEL]}, geometry=[fault], crs=CRS).to_file(folder / "fault.geojson")


def write_uneven_survey(folder: Path) -> None:
    """Sodium is calm in the west and rough in the east; sand is stretched along arcs about the south-west corner."""
    generator = np.random.default_rng(16)
    points = generator.uniform(0, 800, (500, 2))
    along = points[:, ::-1] * (-1, 1) / np.hypot(*points.T)[:, None]
    arcs = 140**2 * (0.06 * np.eye(2) + 0.94 * along[:, :, None] * along[:, None])
    lags = points[:, None] - points
    fields = []
    for local in np.tile(45**2 * np.eye(2), (len(points), 1, 1)), arcs:
        mean = (local[:, None] + local) / 2
        u = np.sqrt(np.einsum("pqi,pqi->pq", lags, np.linalg.solve(mean, lags[..., None])[..., 0]))
        correlation = np.sqrt(np.linalg.det(local[0]) / np.linalg.det(mean)) * (1 + u) * np.exp(-u)
        fields.append(np.linalg.cholesky(correlation + 0.02 * np.eye(len(u))) @ generator.normal(size=len(u)))
    sodium = 120 + 4 * 6 ** (points[:, 0] / 800) * fields[0]
    # Sand helps the crop in the wet south, and harms it in the dry north.
    link = 0.9 * np.cos(np.pi * points[:, 1] / 800)
    own = np.linalg.cholesky(correlation + 0.02 * np.eye(len(u))) @ generator.normal(size=len(u))
    crop = 5 + 0.6 * (link * fields[1] + np.sqrt(1 - link**2) * own)
    rows = zip(points[:, 0] + WEST, points[:, 1] + NORTH - 800, sodium, 45 + 8 * fields[1], crop, strict=True)
    lines = (
        f"{x:.1f},{y:.1f},32755,{salt:.1f},{sand:.1f},{'' if row % 3 else f'{tonnes:.2f}'}\n"
        for row, (x, y, salt, sand, tonnes) in enumerate(rows)
    )
    (folder / "uneven.csv").write_text("x,y,EPSG,sodium,sand,yield\n" + "".join(lines))


def write_trial(folder: Path) -> None:
    """Strips of five nitrogen rates. A kilogram brings 12 kg of grain in the north, and none in the south."""
    generator = np.random.default_rng(18)
    east, south = np.reshape(np.meshgrid(np.arange(15, 300, 20), np.arange(15, 600, 30)), (2, -1))
    rates = 40 * np.concatenate([generator.permutation(5) for _ in range(3)])[east // 20]
    crop = 6 + 0.5 * matern_field(generator, 90, 1.0)[(south // CELL).astype(int), (east // CELL).astype(int)]
    crop += (0.012 - 0.006 * (1 + np.tanh((south - 300) / 120))) * rates + generator.normal(0, 0.12, len(rates))
    rows = zip(WEST + east, NORTH - south, rates, crop, strict=True)
    lines = (f"{x:.0f},{y:.0f},32755,{rate},{tonnes:.2f}\n" for x, y, rate, tonnes in rows)
    (folder / "trial.csv").write_text("x,y,EPSG,nitrogen,yield\n" + "".join(lines))


def write_composites(fields: gpd.GeoDataFrame, ph: NDArray[np.float64], folder: Path) -> None:
    """The paddocks cut by a 125 m grid, with the laboratory's reading of the mean pH of each piece."""
    x, y = (each.ravel() for each in np.meshgrid(WEST + np.arange(0, 1200, 125), NORTH - np.arange(0, 900, 125)))
    pieces = shapely.intersection(fields.geometry.to_numpy()[:, None], shapely.box(x, y - 125, x + 125, y)).ravel()
    pieces = shapely.set_precision(pieces[shapely.area(pieces) > 2000], 0.1)
    means = [ph[~geometry_mask([each], (ROWS, COLUMNS), TRANSFORM)].mean() for each in pieces]
    readings = (means + np.random.default_rng(17).normal(0, 0.03, len(pieces))).round(2)
    layer = gpd.GeoDataFrame({"ph": readings}, geometry=pieces, crs=CRS)
    layer.to_file(folder / "composites.geojson", COORDINATE_PRECISION=1, DESCRIPTION=LABEL)


def write_sensor_survey(folder: Path) -> None:
    """Patchy potassium at every third site, and a sensor that averages it, with other things, over a wide footprint."""
    generator = np.random.default_rng(19)
    shared = generator.integers(2**32)
    patchy = matern_field(np.random.default_rng(shared), 40, 0.5)
    smooth = 0.9 * matern_field(np.random.default_rng(shared), 50, 2.0) + 0.44 * matern_field(generator, 50, 2.0)
    east, south = generator.uniform(0, (900, 600), (300, 2)).T
    cells = (south // CELL).astype(int), (east // CELL).astype(int)
    potassium = 200 + 35 * patchy[cells] + generator.normal(0, 5, len(east))
    gamma = 60 + 9 * smooth[cells] + generator.normal(0, 0.8, len(east))
    assays = [f"{value:.0f}" if row % 3 == 0 else "" for row, value in enumerate(potassium)]
    rows = zip(WEST + east, NORTH - south, assays, gamma, strict=True)
    lines = (f"{x:.0f},{y:.0f},32755,{assay},{reading:.1f}\n" for x, y, assay, reading in rows)
    (folder / "sensor.csv").write_text("x,y,EPSG,potassium,gamma\n" + "".join(lines))


def write_wells_and_cores(folder: Path, farm: shapely.Geometry) -> None:
    """Monthly nitrate in wells, with a season and a rise in the east; and carbon in the horizons of soil cores."""
    generator = np.random.default_rng(17)
    sites = make_sites(generator, farm)

    def drawn(
        points: NDArray[np.float64], scale: float, along: NDArray[np.float64], reach: float
    ) -> NDArray[np.float64]:
        """Matérn between the points, and exponential along the second axis."""
        u = np.linalg.norm(points[:, None] - points, axis=-1) / scale
        roots = map(np.linalg.cholesky, ((1 + u) * np.exp(-u), np.exp(-np.abs(along[:, None] - along) / reach)))
        return next(roots) @ generator.normal(size=(len(points), len(along))) @ next(roots).T

    wells = sites[:140:8]
    months = np.arange(24.0)
    nitrate = 24 + 4 * drawn(wells, 200, months[:1], 1) + 1.5 * drawn(wells, 150, months, 3)
    nitrate += 3 * np.cos(2 * np.pi * (months - 7) / 12) + 0.25 * months * (wells[:, :1] - WEST) / 1200
    nitrate += generator.normal(0, 0.8, (len(wells), 1)) + generator.normal(0, 0.5, nitrate.shape)
    lines = (
        f"W{well + 1},{wells[well, 0]},{wells[well, 1]},32755,{2022 + month // 12}-{month % 12 + 1:02}-15,{value:.1f}\n"
        for (well, month), value in np.ndenumerate(nitrate)
        if generator.random() > 0.1 and not (well == 2 and 8 <= month < 14)
    )
    (folder / "wells.csv").write_text("well,x,y,EPSG,date,nitrate\n" + "".join(lines))

    cores = sites[:140:3]
    depths = np.arange(100) + 0.5
    logs = 0.2 * drawn(cores, 150, depths[:1], 1) + 0.15 * drawn(cores, 100, depths, 30)
    carbon = (4 + 22 * np.exp(-depths / 20)) * np.exp(logs)
    rows = ["core,x,y,EPSG,top,bottom,carbon"]
    for core, profile in enumerate(carbon):
        edges = np.array([0, 10, 28, 55, 92]) + generator.integers(-4, 5, 5) * [0, 1, 1, 2, 2]
        for top, bottom in pairwise(edges):
            value = profile[top:bottom].mean() * np.exp(generator.normal(0, 0.05))
            rows.append(f"C{core + 1},{cores[core, 0]},{cores[core, 1]},32755,{top},{bottom},{value:.2f}")
    (folder / "cores.csv").write_text("\n".join(rows) + "\n")


def write_repeated_surveys(folder: Path) -> None:
    """Half the cores again five years on, when the topsoil has gained most in the east; and traps beside the wells."""
    generator = np.random.default_rng(23)
    cores = pd.read_csv(folder / "cores.csv").query("bottom < 70")
    cores = cores[cores["core"].isin(cores["core"].unique()[::2])]
    gain = 0.25 * (cores["x"] - WEST) / 1200 * np.exp(-cores["top"] / 20)
    later = (cores["carbon"] * np.exp(gain + generator.normal(0, 0.06, len(cores)))).round(2)
    pd.concat([cores.assign(year=2019), cores.assign(year=2024, carbon=later)]).to_csv(
        folder / "recored.csv", index=False
    )
    traps = pd.read_csv(folder / "wells.csv").query("date < '2022-07'").rename(columns={"well": "trap"})
    warmth = (traps.pop("nitrate") - 24) / 5
    traps["nights"] = generator.integers(3, 8, len(traps))
    traps["moths"] = generator.poisson(traps["nights"] * np.exp(0.5 + 0.6 * warmth))
    traps["temperature"] = (18 + 2 * warmth + generator.normal(0, 0.4, len(traps))).round(1)
    traps.assign(trap=traps["trap"].str.replace("W", "T")).to_csv(folder / "traps.csv", index=False)


def write_stack(folder: Path, relief: NDArray[np.float64], farm: shapely.Geometry) -> None:
    """Six rasters, of which three tell of the humus. Nobody sampled the highest ground."""
    generator = np.random.default_rng(31)
    bands = {"height": 212 + 4 * relief}
    for name, scale in ("conductivity", 45), ("gamma", 60), ("ndvi", 25), ("red", 30), ("wetness", 35):
        bands[name] = matern_field(generator, scale, 1.5)
    humus = 3.5 - 0.6 * np.tanh(2 * relief) + 0.9 * np.exp(-(bands["conductivity"] ** 2)) + 0.2 * bands["wetness"]
    humus += 0.15 * matern_field(generator, 150, 1.0)
    bands["conductivity"] = np.exp(3.2 + 0.4 * bands["conductivity"])
    stack = np.array([band[1::3, 1::3] for band in bands.values()], np.float32)
    sites = make_sites(generator, farm)
    cells = tuple((np.array([NORTH - sites[:, 1], sites[:, 0] - WEST]) // (3 * CELL)).astype(int))
    table = pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "EPSG": 32755})
    table["humus"] = (humus[1::3, 1::3][cells] + generator.normal(0, 0.15, len(sites))).round(2)
    table[stack[0][cells] < np.quantile(stack[0], 0.9)].to_csv(folder / "humus.csv", index=False)
    size = {"width": stack.shape[2], "height": stack.shape[1], "count": len(stack), "dtype": "float32"}
    transform = TRANSFORM * TRANSFORM.scale(3)
    with rasterio.open(folder / "stack.tif", "w", crs=CRS, transform=transform, compress="deflate", **size) as raster:
        raster.write(stack.round(2))
        raster.descriptions = tuple(bands)
        raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=LABEL)


def write_monitoring_tables(folder: Path) -> None:
    """The wells' first year again, as a laboratory and as a field office would keep it."""
    wells = pd.read_csv(folder / "wells.csv").query("date < '2023'")
    wells[["well", "x", "y", "EPSG"]].drop_duplicates().to_csv(folder / "well_places.csv", index=False)
    wells.pivot(index="well", columns="date", values="nitrate").to_csv(folder / "well_columns.csv")
    limit = round(float(wells["nitrate"].quantile(0.1)))
    # The laboratory changed its unit in July.
    factors = np.where(wells["date"] < "2022-07", 1, 1000)
    results = [
        f"ND<{limit * factor}" if value < limit else f"{value * factor:g}"
        for value, factor in zip(wells["nitrate"], factors, strict=True)
    ]
    report = {
        "well": wells["well"],
        "sampled": pd.to_datetime(wells["date"]).dt.strftime("%d %b %y"),
        "result": results,
        "units": np.where(factors > 1, "ug/l", "mg/l"),
    }
    pd.DataFrame(report).to_csv(folder / "well_results.csv", index=False)


def write_laboratory_sheet(folder: Path, relief: NDArray[np.float64], farm: shapely.Geometry) -> None:
    generator = np.random.default_rng(26)
    sites = make_sites(generator, farm)
    cells = ((NORTH - sites[:, 1]) // CELL).astype(int), ((sites[:, 0] - WEST) // CELL).astype(int)
    height = relief[cells]
    coarse, fine, rich, acid = (
        matern_field(generator, 130, 1.0)[cells] + generator.normal(0, 0.25, len(sites)) for _ in range(4)
    )
    parts = np.exp([0.4 + 0.5 * coarse + 0.3 * height, 0.2 * fine, -0.3 * height - 0.2 * fine - 0.2])
    sand, silt, clay = (100 * parts / parts.sum(axis=0)).round()
    fits = [height + 0.7 * coarse, 0.6 + 0.7 * fine, 0.7 * rich - height]
    table = {
        "x": sites[:, 0],
        "y": sites[:, 1],
        "pH": (6.2 + 0.5 * acid).round(1),
        "P (mg/kg)": np.exp(3 + 0.55 * rich).round(1),
        "K (mg/kg)": np.where(np.arange(len(sites)) % 9, np.exp(5 + 0.3 * rich - 0.25 * coarse).round(), np.nan),
        "sand": sand,
        "silt": silt,
        "clay": clay,
        "soil": np.array(["Kandosol", "Chromosol", "Vertosol"])[np.argmax(fits, axis=0)],
    }
    pd.DataFrame(table).assign(EPSG=32755).to_csv(folder / "lab.csv", index=False, float_format="%.10g")


def main(folder: Path) -> None:
    generator = np.random.default_rng(2024)
    fields = make_fields()
    farm = fields.union_all()
    relief = matern_field(generator, 170, 2.5) + np.linspace(0.8, -0.8, ROWS)[:, None]
    texture = matern_field(generator, 110, 1.0)
    acidity, salt = matern_field(generator, 170, 1.0, azimuth=60, ratio=0.35), matern_field(generator, 90, 1.0)

    sites = make_sites(generator, farm)
    cells = ((NORTH - sites[:, 1]) // CELL).astype(int), ((sites[:, 0] - WEST) // CELL).astype(int)
    noise = generator.normal(size=(5, len(sites)))
    soil = gpd.GeoDataFrame(
        {
            "site": [f"S{number:03}" for number in range(1, len(sites) + 1)],
            "field": [fields["name"][fields.intersects(point)].iloc[0] for point in shapely.points(sites)],
            "day": [f"day {number}" for number in generator.integers(1, 7, len(sites))],
            "ph": (6.3 + 0.45 * acidity[cells] + 0.12 * noise[0]).round(2),
            "clay": (30 - 4 * relief[cells] + 4.5 * texture[cells] + 1.5 * noise[1]).round(1),
            "salinity": np.exp(4.5 - 0.25 * relief[cells] + 0.5 * salt[cells] + 0.15 * noise[2]).round(1),
            "carbon": (1.8 + 0.35 * texture[cells] - 0.1 * relief[cells] + 0.1 * noise[3]).round(2),
            "quadrats": (quadrats := generator.integers(2, 6, len(sites))),
            "weeds": generator.poisson(quadrats * np.exp(0.7 + 0.7 * acidity[cells] + 0.15 * noise[4])),
        },
        geometry=shapely.points(sites),
        crs=CRS,
    )
    # Carbon is the costly analysis: only every fourth site has it.
    soil.loc[soil.index % 4 > 0, "carbon"] = np.nan

    for name, layer in ("soil", soil), ("fields", fields):
        (folder / f"{name}.gpkg").unlink(missing_ok=True)
        layer.to_file(folder / f"{name}.gpkg", layer_metadata={"DESCRIPTION": LABEL}, VERSION="1.3")
    soil.to_file(folder / "soil.shp", DBF_DATE_LAST_UPDATE="2026-01-01")
    write_tables(soil, fields.geometry[0], folder)
    write_rough_survey(folder)
    write_hot_spot(folder)
    write_harvest(folder)
    write_fault(folder)
    write_uneven_survey(folder)
    write_trial(folder)
    write_composites(fields, 6.3 + 0.45 * acidity, folder)
    write_sensor_survey(folder)
    write_wells_and_cores(folder, farm)
    write_monitoring_tables(folder)
    write_repeated_surveys(folder)
    write_stack(folder, relief, farm)
    write_laboratory_sheet(folder, relief, farm)
    outside = geometry_mask([farm], (ROWS, COLUMNS), TRANSFORM, all_touched=True)
    size = {"width": COLUMNS, "height": ROWS, "count": 1, "dtype": "float32", "nodata": -9999, "compress": "deflate"}
    with rasterio.open(folder / "elevation.tif", "w", crs=CRS, transform=TRANSFORM, **size) as raster:
        raster.write(np.where(outside, -9999, (212 + 4 * relief).round(2)).astype(np.float32), 1)
        raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=LABEL)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
