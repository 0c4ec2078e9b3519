"""Draws trial.png. Usage: python docs/images/trial.py nitrogen_trial.csv"""

import sys
from pathlib import Path

import geokrige_gis as gk

fit = gk.fit(sys.argv[1], where="year = 1999", value="yield", varying_coefficient="nitro")
surface = fit.predict(mask="samples", coefficient_exceed=0.07).drop_vars("std_error")
fit.plot_map(surface).savefig(Path(__file__).with_name("trial.png"), dpi=80)
