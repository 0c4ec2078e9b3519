"""A task for a machine's terminal, as ISO 11783-10 lays it out: TASKDATA.XML, and a grid of whole numbers."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely

from geokrige_gis._version import __version__
from geokrige_gis.io.cells.units import conversion, per_area
from geokrige_gis.runtime.errors import InputError

_LONGEST_NAME = 32
_COUNTED = r"seeds?|plants?|kernels?|grains?|tubers?|count|k(ö|oe)rner|graines?|semillas?|1"


@dataclass(frozen=True)
class Quantity:
    """An entry of the ISOBUS data dictionary, and how many of its steps make one of the user's `unit`."""

    ddi: int
    steps: float
    unit: str

    @classmethod
    def of(cls, unit: str | None) -> Self:
        amount, square_metres = per_area(unit or "") or ("", 1.0)
        # Setpoints for an area: of mass in mg/m², of volume in 0.01 mm³/m², and of a count in 0.001/m².
        for ddi, step, scale in (6, "mg", 1), (1, "mm3", 100):
            if unit and amount and (found := conversion(amount, step)):
                return cls(ddi, found.scale * scale / square_metres, unit)
        if unit and re.fullmatch(_COUNTED, amount.lower()):
            return cls(11, 1000 / square_metres, unit)
        raise InputError(
            "ISOXML needs --rate-units that are a mass, a volume or seeds for an area, such as kg/ha, t/ha, lb/ac, "
            f"l/ha or seeds/m2{f', not {unit!r}' if unit else ''}."
        )

    def whole(self, rates: Any) -> Any:
        steps = np.rint(np.multiply(rates, self.steps))
        if steps.max() >= 2**31:
            raise InputError(f"A rate of {np.max(rates):g} {self.unit} is more than ISOXML can hold. Check the unit.")
        return steps.astype("<i4")


def write_task(
    path: Path, name: str, product: str, quantity: Quantity, field: Any, area: float, rates: Any, corner: Any, cell: Any
) -> None:
    """All in degrees of WGS 84, as (east, north). The rows of `rates` run north from the grid's south-west `corner`."""
    grid = quantity.whole(rates).tobytes()
    rate = _element("PDV", A=f"{quantity.ddi:04X}", B=0, C="PDT1", E="VPN1")
    placing = dict(zip("ABCD", map(_decimal, [corner[1], corner[0], cell[1], cell[0]]), strict=True))
    layout = _element("GRD", **placing, E=rates.shape[1], F=len(rates), G="GRD00001", H=len(grid), I=2, J=1)
    # The second zone, at no rate, holds outside the field and where the position is lost.
    zones = _element("TZN", rate, A=1), _element("TZN", rate, A=2)
    parts = [
        _element("CTR", A="CTR1", B=name),
        _element("FRM", A="FRM1", B=name, I="CTR1"),
        _element("PFD", *map(_polygon, shapely.get_parts(field)), A="PFD1", C=name, D=round(area), E="CTR1", F="FRM1"),
        _element("PDT", A="PDT1", B=product),
        _element("VPN", A="VPN1", B=0, C=_decimal(1 / quantity.steps), D=2, E=quantity.unit),
        _element("TSK", *zones, layout, A="TSK1", B=name, C="CTR1", D="FRM1", E="PFD1", G=1, H=2, I=2, J=2),
    ]
    maker = {"ManagementSoftwareManufacturer": "geokrige-gis", "ManagementSoftwareVersion": __version__}
    # Version 3, which older terminals read too.
    root = _element("ISO11783_TaskData", *parts, VersionMajor=3, VersionMinor=3, **maker, DataTransferOrigin=1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("TASKDATA/TASKDATA.XML", f'<?xml version="1.0" encoding="UTF-8"?>\n{root}')
        archive.writestr("TASKDATA/GRD00001.BIN", grid)


def _polygon(shape: Any) -> str:
    rings = []
    for number, ring in enumerate(shapely.get_rings(shape)):
        points = (_element("PNT", A=2, C=f"{y:.9f}", D=f"{x:.9f}") for x, y in shapely.get_coordinates(ring))
        rings.append(_element("LSG", *points, A=2 if number else 1))
    return _element("PLN", *rings, A=1)


def _decimal(number: float) -> str:
    return f"{number:.9f}".rstrip("0").rstrip(".")


def _element(tag: str, *children: str, **attributes: Any) -> str:
    texts = ("".join(filter(str.isprintable, str(value)))[:_LONGEST_NAME] for value in attributes.values())
    opening = " ".join([tag, *(f"{name}={quoteattr(text)}" for name, text in zip(attributes, texts, strict=True))])
    return f"<{opening}>\n{''.join(children)}</{tag}>\n" if children else f"<{opening}/>\n"
