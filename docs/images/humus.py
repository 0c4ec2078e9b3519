"""Draws humus.png and effects.png. Usage, from the root: python docs/images/humus.py"""

from pathlib import Path

import geokrige_gis as gk

STACK = "sample_layers/stack.tif"
fit = gk.fit("sample_layers/humus.csv", value="humus", covariate={"farm": STACK})
fit.plot_map(fit.predict(STACK, novelty=True)).savefig(Path(__file__).with_name("humus.png"), dpi=80)
fit.plot_covariates().savefig(Path(__file__).with_name("effects.png"), dpi=80)
