"""The commands: each is one function of the library, and its flags are that function's options."""

import textwrap
from dataclasses import dataclass
from functools import cached_property

from geokrige_gis import options
from geokrige_gis.options import Option, flag
from geokrige_gis.signatures import described, options_of

_WIDTH = 80
_HELP_COLUMN = 29
_PRINTING = (
    Option(name="json", annotation=bool, help="Print one JSON object, and nothing else, on standard output."),
    Option(name="quiet", annotation=bool, help="Print no progress or summary. Warnings and errors still appear."),
)
_FIRST_GROUPS = (
    "Plan",
    "Zones",
    "Input",
    "Variogram",
    "Validation",
    "Simulation",
    "Where to predict",
    "Output",
    "Model",
)


@dataclass(frozen=True)
class Command:
    function: str
    options: type
    help: str
    example: str
    argument: tuple[str, str] = ("SAMPLES", "A GeoPackage, shapefile, CSV or other points.")
    argument_is_optional: bool = False
    argument_repeats: bool = False

    @cached_property
    def flags(self) -> dict[str, Option]:
        """One that is not given is not passed on, so the library's defaults are the only ones."""
        return {
            option.name: option
            for option in (*options_of(self.options).values(), *_PRINTING)
            if option.name != "progress"
        }

    @property
    def panels(self) -> dict[str, list[Option]]:
        found: dict[str, list[Option]] = {group: [] for group in _FIRST_GROUPS}
        for option in sorted(self.flags.values(), key=lambda option: option.name not in ("output", "model")):
            found.setdefault(option.group or "Run", []).append(option)
        found["Run"] = found.pop("Run")
        return {group: members for group, members in found.items() if members}

    def manual(self, name: str, *, whole: bool) -> str:
        """One screen with the common options, or else all of them."""
        usage = f"[{self.argument[0]}]" if self.argument_is_optional else self.argument[0]
        usage += "..." * self.argument_repeats
        lines = [f"Usage: geokrige {name} {usage} [OPTIONS]", "", textwrap.fill(self.help, _WIDTH), ""]
        lines.append(_row(*self.argument))
        for group, members in self.panels.items():
            lines += ["", f"{group}:"] if whole else []
            for option in (member for member in members if whole or member.common):
                label = f"{', '.join(spellings(option))} {option.placeholder or '|'.join(option.choices)}"
                text = described(option, self.flags) + " Repeatable." * option.repeats
                lines.append(_row(label, text if whole else option.help.split(". ")[0].rstrip(".") + "."))
        lines.append(_row("--help, -h", "Show the options that most people need."))
        lines.append(_row("--help-all", f"Show all {len(self.flags)} options."))
        return "\n".join([*lines, "", f"Example: geokrige {name} {self.example}"])


def spellings(option: Option) -> list[str]:
    return [flag(option.name), *(["-o"] if option.name == "output" else [])]


def _row(label: str, text: str) -> str:
    first, *rest = textwrap.wrap(text, _WIDTH - _HELP_COLUMN, break_on_hyphens=False) or [""]
    opening = f"  {label} ".ljust(_HELP_COLUMN)
    lines = [opening + first] if len(opening) == _HELP_COLUMN else [opening.rstrip(), first]
    return ("\n" + " " * _HELP_COLUMN).join([*lines, *rest])


COMMANDS = {
    "krige": Command(
        "krige",
        options.KrigeOptions,
        "Fit a model and predict, with standard errors: a map, values at points, or averages over polygons.",
        "soil.gpkg --value ph --template dem.tif -o ph.tif",
    ),
    "fit": Command(
        "fit_model",
        options.FitModelOptions,
        "Fit a model and describe it: nugget, sill, range and direction.",
        "soil.gpkg --value ph -o ph.json",
    ),
    "validate": Command(
        "validate",
        options.ValidateOptions,
        "Score a model by predicting samples that were left out, and flag likely outliers.",
        "soil.gpkg --value ph -o residuals.gpkg",
    ),
    "variogram": Command(
        "variogram",
        options.VariogramOptions,
        "Tabulate and draw the empirical variogram; with --model or --method, a fit is drawn over it.",
        "soil.gpkg --value ph --envelope 99 --plot ph.png",
    ),
    "compare": Command(
        "compare",
        options.CompareOptions,
        "Fit several models to the same samples, and rank them by AIC and cross-validation.",
        "soil.gpkg --value ph --model matern --model spherical",
    ),
    "simulate": Command(
        "simulate",
        options.SimulateOptions,
        "Draw equally likely surfaces. With --blocks, each polygon's share above a threshold and its maximum. "
        "With no SAMPLES, simulate a complete --model.",
        "soil.gpkg --value ph --realizations 50 -o ph.tif",
        argument_is_optional=True,
    ),
    "clean": Command(
        "clean",
        options.CleanOptions,
        "Flag doubtful readings, and say why: pass ends, stops, overlaps and outliers. Every row is kept.",
        "harvest.csv --value yield --tracks time -o flagged.gpkg",
    ),
    "design": Command(
        "design",
        options.DesignOptions,
        "Plan where to sample inside a boundary, afresh or to improve an earlier survey.",
        "fields.gpkg --count 100 -o sites.gpkg",
        ("BOUNDARY", "Polygons to sample inside."),
    ),
    "zones": Command(
        "zones",
        options.ZonesOptions,
        "Cut maps into a few management zones that a machine can follow.",
        "yield.tif --count 3 --rates 90,120,150 -o zones.shp",
        ("MAP", "A raster, or several."),
        argument_repeats=True,
    ),
    "batch": Command(
        "batch",
        options.BatchOptions,
        "Make many maps from one TOML file, skipping those that are up to date. Exit status 1 says that some failed.",
        "jobs.toml --dry-run",
        ("JOBS", "The batch file."),
    ),
}
