"""What every job hands back."""

import html
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from geokrige_gis.io.crs import crs_code
from geokrige_gis.results.sections.axis import axis_facts
from geokrige_gis.results.sections.tracks import cleaning_facts
from geokrige_gis.survey.survey import Survey


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """What every job returns. It prints as the command's summary.

    Attributes
    ----------
    outputs : tuple of Path
        The files that were written.
    warnings : tuple of str
        What to know before trusting the result.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> plan = gk.design("sample_layers/fields.gpkg", count=20, output="sites.gpkg")
    >>> isinstance(plan, gk.Result), plan.outputs[0].name
    (True, 'sites.gpkg')
    """

    outputs: tuple[Path, ...] = field(default=())
    warnings: tuple[str, ...] = field(default=())

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `--json` prints.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> gk.design("sample_layers/fields.gpkg", count=20).to_dict()["design"]["count"]
        20
        """
        return dict(json_ready({**self._facts(), "warnings": self.warnings, "outputs": self.outputs}))

    def __str__(self) -> str:
        written = "\n".join(f"Wrote {path}" for path in self.outputs)
        return "\n\n".join(part for part in (self._text(), written) if part)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(str(self))

    def _facts(self) -> dict[str, Any]:
        return {}

    def _text(self) -> str:
        return ""


def as_html(text: str) -> str:
    """For a notebook: a summary's rows as tables, with users' text kept as text."""
    blocks = []
    for block in text.split("\n\n"):
        # A line that begins with spaces carries on the one above.
        rows = [re.split(r" {2,}", line.strip()) for line in re.sub(r"\n {8,}", " ", block).splitlines()]
        if len({len(row) for row in rows}) > 1 or not rows or len(rows[0]) != 2:
            blocks.append(f"<pre>{html.escape(block)}</pre>")
            continue
        cell = "<{0} style='text-align: left; vertical-align: top'>{1}</{0}>"
        lines = ("".join(map(cell.format, ("th", "td"), map(html.escape, row))) for row in rows)
        blocks.append("<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>")
    # Jupyter would otherwise take dollar signs for mathematics.
    return f"<div class='tex2jax_ignore mathjax_ignore'>{''.join(blocks)}</div>"


def json_ready(value: Any) -> Any:
    """Plain data, with None for NaN and infinity."""
    if isinstance(value, Mapping):
        return {str(name): json_ready(item) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def sample_facts(samples: Survey) -> dict[str, Any]:
    counts = {"used": len(samples), "dropped": sum(samples.dropped.values())}
    return {
        "value": samples.value,
        **({"value_units": samples.value_unit} if samples.value_unit else {}),
        "samples": counts,
        "dropped_rows": samples.dropped,
        **cleaning_facts(samples.cleaning),
        **({"area_samples": len(samples.areas.rows)} if samples.areas else {}),
        **axis_facts(samples),
        "crs": crs_code(samples.crs),
        "units": samples.units,
    }
