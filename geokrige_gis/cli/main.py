"""The `geokrige` program."""

import inspect
import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, get_origin

import typer

import geokrige_gis as gk
from geokrige_gis.cli.commands import COMMANDS, Command
from geokrige_gis.cli.flags import Flag
from geokrige_gis.cli.running import BAD_INPUT, run


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        # A legacy console or pipe cannot show λ or °; that must not end the run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    application()(_with_extent_joined(sys.argv[1:]), prog_name="geokrige")


def application() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback(context_settings={"help_option_names": ["-h", "--help"]})
    def geokrige(
        version: Annotated[
            bool, typer.Option("--version", metavar="", callback=_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Kriging for field surveys: points in, a map with honest standard errors out."""

    for name, command in COMMANDS.items():
        app.command(name, help=command.help, epilog=f"Example: {command.example}")(_entry(name, command))
    return app


def _version(wanted: bool) -> None:
    if wanted:
        print(f"geokrige {gk.__version__}")
        raise typer.Exit


def _entry(name: str, command: Command) -> Callable[..., None]:
    """A function with the signature from which typer builds the command."""

    def entry(argument: str | None, **options: Any) -> None:
        for flag in (flag for members in command.panels.values() for flag in members):
            if flag.kind in (str, int, float):
                options[flag.name] = _single(flag.name, options[flag.name])
        raise typer.Exit(_execute(name, argument, options))

    metavar, description = command.argument
    first = inspect.Parameter(
        "argument",
        inspect.Parameter.KEYWORD_ONLY,
        default=None if command.argument_is_optional else inspect.Parameter.empty,
        annotation=Annotated[str | None, typer.Argument(metavar=metavar, help=description, show_default=False)],
    )
    parameters = [first, *(_parameter(flag, panel) for panel, members in command.panels.items() for flag in members)]
    entry.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    entry.__annotations__ = {each.name: each.annotation for each in parameters}
    return entry


def _parameter(flag: Flag, panel: str) -> inspect.Parameter:
    names = ["--" + flag.name.replace("_", "-"), *(["-o"] if flag.name == "output" else [])]
    # With no metavar, typer shows a switch as if it took a <bool>.
    option = typer.Option(*names, metavar=flag.metavar or "", help=flag.help, rich_help_panel=panel, show_default=False)
    # Every value is gathered, since of a repeated option the parser would keep the last in silence.
    repeated: Any = flag.kind if get_origin(flag.kind) else list[flag.kind]  # type: ignore[name-defined]
    kind, default = (bool, False) if flag.kind is bool else (repeated | None, None)
    return inspect.Parameter(
        flag.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _single(name: str, values: list[Any] | None) -> Any:
    distinct = list(dict.fromkeys(values or [None]))
    if len(distinct) > 1:
        remedy = "To map several columns, list them in a file for 'geokrige batch'." if name == "value" else "Keep one."
        shown = " and ".join(f"'{each}'" for each in distinct)
        _tell("Error", f"--{name.replace('_', '-')} takes one value, but was given {shown}. {remedy}")
        raise typer.Exit(BAD_INPUT)
    return distinct[0]


def _execute(command: str, argument: str | None, options: dict[str, Any]) -> int:
    as_json, quiet = options.pop("json"), options.pop("quiet")
    with _progress_bar(shown=not quiet and sys.stderr.isatty()) as progress:
        status, outcome = run(command, argument, options | {"progress": progress}, lambda text: _tell("Warning", text))
    if isinstance(outcome, str):
        _tell("Error", outcome)
    elif as_json:
        print(json.dumps(outcome.to_dict(), indent=2, allow_nan=False))
    elif not quiet:
        print(_printable(str(outcome)))
    return status


def _tell(kind: str, message: str) -> None:
    print(f"{kind}: {_printable(message)}", file=sys.stderr)


def _printable(text: str) -> str:
    """Names from a file must not be able to steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)


@contextmanager
def _progress_bar(*, shown: bool) -> Iterator[Callable[[float, str], None] | None]:
    if not shown:
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        # The total is never quite reached, or the clock would stop between stages.
        task = bar.add_task("Starting", total=1.001)
        yield lambda fraction, stage: bar.update(task, completed=fraction, description=stage)


def _with_extent_joined(words: list[str]) -> list[str]:
    """Accept `--extent 0 0 10 10`, as GDAL's programs write it, beside `--extent 0,0,10,10`."""
    if "--extent" not in words:
        return words
    start = words.index("--extent") + 1
    numbers = words[start : start + 4]
    try:
        list(map(float, numbers))
    except ValueError:
        return [*words[:start], *_with_extent_joined(words[start:])]
    return [*words[:start], ",".join(numbers), *_with_extent_joined(words[start + 4 :])]
