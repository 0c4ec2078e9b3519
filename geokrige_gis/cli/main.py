"""The `geokrige` program."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from inspect import Parameter, Signature
from types import GenericAlias
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import geokrige_gis as gk
from geokrige_gis.cli.commands import COMMANDS, Command, spellings
from geokrige_gis.cli.first_run import FirstRun
from geokrige_gis.cli.running import BAD_INPUT, leave_at_once, run, start_quickly
from geokrige_gis.options import Option, flag


def main() -> None:
    start_quickly()
    for stream in sys.stdout, sys.stderr:
        # A legacy console or pipe cannot show λ or °; that must not end the run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    words = _with_extent_joined(sys.argv[1:])
    say = (lambda _: None) if "--quiet" in words else partial(_tell, "Note")
    FirstRun(say, is_helped=not any(word.startswith("--threads") for word in words)).watch()
    # Building the flags of the other commands would only delay this one.
    try:
        application([name for name in words[:1] if name in COMMANDS] or COMMANDS)(words, prog_name="geokrige")
    except SystemExit as ending:
        leave_at_once(ending.code)
        raise


def application(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    version = _printing("--version", lambda: f"geokrige {gk.__version__}")

    @app.callback(context_settings={"help_option_names": ["-h", "--help"]})
    def geokrige(version: Annotated[bool, version] = False) -> None:
        """Kriging for field surveys: points in, a map with honest standard errors out."""

    for name in names:
        app.command(name, cls=_ShortHelp, help=COMMANDS[name].help)(_entry(name, COMMANDS[name]))
    return app


class _Commands(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        option: Any = super().get_help_option(ctx)
        option.metavar = ""  # As in `_printing`.
        return option


class _ShortHelp(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(COMMANDS[ctx.info_name].manual(ctx.info_name, whole=False))


def _printing(name: str, text: Callable[[], str]) -> Any:
    """A switch that prints, and ends the program."""

    def show(wanted: bool) -> None:
        if wanted:
            print(text())
            raise typer.Exit

    # With no metavar, typer shows a switch as if it took a <bool>.
    return typer.Option(name, metavar="", callback=show, is_eager=True, help=f"Print the {name[2:]}.")


def _entry(name: str, command: Command) -> Callable[..., None]:
    """A function with the signature from which typer builds the command."""

    def entry(argument: Any, help_all: bool, **options: Any) -> None:
        chosen = {flag.name: _value(flag, options[flag.name]) for flag in command.flags.values()}
        raise typer.Exit(_execute(name, argument, chosen))

    def parameter(name: str, kind: Any, details: Any, default: Any) -> Parameter:
        return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, details])

    default = None if command.argument_is_optional else Parameter.empty
    words = list[str] if command.argument_repeats else str | None
    parameters = [
        parameter("argument", words, typer.Argument(metavar=command.argument[0]), default),
        parameter("help_all", bool, _printing("--help-all", lambda: command.manual(name, whole=True)), False),
    ]
    for option in command.flags.values():
        # Every value is gathered, since of a repeated flag the parser would keep the last in silence.
        kind, unset = (bool, False) if option.kind is bool else (GenericAlias(list, option.kind) | None, None)
        parameters.append(parameter(option.name, kind, typer.Option(*spellings(option)), unset))
    entry.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    entry.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return entry


def _value(option: Option, values: Any) -> Any:
    if option.kind is bool or option.repeats:
        return values
    distinct = list(dict.fromkeys(values or [None]))
    if len(distinct) > 1 and option.name == "value":
        return distinct
    if len(distinct) > 1:
        shown = " and ".join(f"'{message}'" for message in distinct)
        _tell("Error", f"{flag(option.name)} takes one value, but was given {shown}. Keep one.")
        raise typer.Exit(BAD_INPUT)
    return distinct[0]


def _execute(command: str, argument: Any, options: dict[str, Any]) -> int:
    as_json = options.pop("json")
    quiet = options.pop("quiet")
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
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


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
