"""Draws printed.png. Usage, from the root: python docs/images/printed.py"""

from pathlib import Path

import geokrige_gis as gk

fit = gk.fit("sample_layers/lab.csv", value="P")
surface = fit.predict("sample_layers/fields.gpkg", cell_size=2)
fit.plot_map(surface, title="Phosphorus, 2026").savefig(Path(__file__).with_name("printed.png"), dpi=80)
