"""Map the sample survey's pH, as a GeoTIFF, a report and a picture. Usage: python sample_layers/demo.py [FOLDER]"""

import sys
from pathlib import Path

import geokrige_gis as gk

HERE = Path(__file__).parent


def main(folder: Path) -> None:
    template = HERE / "elevation.tif"
    outputs = {"output": folder / "ph.tif", "report": folder / "ph.html", "overwrite": True}
    result = gk.krige(HERE / "soil.gpkg", value="ph", template=template, **outputs)
    result.fit.plot_map(result.fit.predict(template)).savefig(folder / "ph.png")
    print(f"{result}\nWrote {folder / 'ph.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
