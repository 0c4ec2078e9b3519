"""The limits that --bounds gives."""

import math
from typing import Any

from geokrige_gis.runtime.errors import InputError


def parse_bounds(option: Any) -> tuple[float, float]:
    ends = (option.split(",") if option.strip().lower() != "none" else ["", ""]) if isinstance(option, str) else option
    try:
        lower, upper = (
            side * math.inf if end is None or not str(end).strip() else float(end)
            for end, side in zip(ends, (-1, 1), strict=True)
        )
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not lower < upper:
        raise InputError(f"--bounds cannot be {option!r}. Give LOW,HIGH such as 0,100; or 0, for one alone; or none.")
    return lower, upper
