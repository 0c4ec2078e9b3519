"""What is made from the declared options: a table for each function, its signature, its docstring and its checks."""

import ast
import datetime
import difflib
import inspect
import os
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, wraps
from itertools import pairwise
from numbers import Number
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

from geokrige_gis.options import Option, flag, given, setting, several
from geokrige_gis.runtime.errors import GeoKrigeError, InputError, require_choice

_Function = TypeVar("_Function", bound=Callable[..., Any])
_WIDTH = 100
_WORDS = str, Number, os.PathLike, datetime.date


class UnknownOptionError(GeoKrigeError, TypeError):
    """A function was given a keyword that it does not take."""


@cache
def options_of(group: type) -> dict[str, Option]:
    """The options of one class, those that it inherits first."""
    found = {}
    for name, declared in group.__annotations__.items():
        annotation, option = get_args(declared)
        written = _written(group.__module__)
        text, heading = written.get((group.__name__, name)) or written.get((option, name), ("", ""))
        found[name] = replace(option, name=name, annotation=annotation, help=text, group=option.group or heading)
    return found


@cache
def _written(module_name: str) -> dict[tuple[Any, str], tuple[str, str]]:
    """Each option's help and heading, by class name and by `Option`.

    Editors show the string below a declaration, but Python discards it, so it is read from the source.
    """
    module = sys.modules[module_name]
    try:
        classes = [node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.ClassDef)]
    except OSError:
        return {}
    found = {}
    for node in classes:
        for above, below in pairwise(node.body):
            match above, below:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    for option in get_args(getattr(module, node.name).__annotations__[name])[1:]:
                        entry = " ".join(text.split()), ast.get_docstring(node) or ""
                        found[node.name, name] = found[option, name] = entry
    return found


def described(option: Option, table: Mapping[str, Option]) -> str:
    """Its help, with its default and what it goes with."""
    sentences = [option.help]
    if option.default is not None:
        sentences.append(f"Default: {option.default}.")
    if needed := [flag(other).replace("=", " ") for other in option.needs if other.partition("=")[0] in table]:
        sentences.append(f"Only with {' and '.join(needed)}.")
    if excluded := [flag(other) for other in option.excludes if other in table]:
        sentences.append(f"Not with {' or '.join(excluded)}.")
    return " ".join(sentences)


def takes_options(function: _Function) -> _Function:
    """Spell out and check the options of a function that ends in `**options: Unpack[...]`.

    Its body gets only those that are set. The docstring lists them after its own parameters, before the examples.
    """
    *own, rest = inspect.signature(function).parameters.values()
    (group,) = get_args(rest.annotation)
    table = options_of(group)
    own_names = {parameter.name for parameter in own}

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        named = {name: keywords.pop(name) for name in own_names & keywords.keys()}
        _require_known(function.__name__, keywords, table)
        # A generator could be read only once.
        keywords = {
            name: list(keyword) if isinstance(keyword, Iterator) else keyword for name, keyword in keywords.items()
        }
        chosen: dict[str, Any] = given(keywords, group)
        _require_types(chosen, table)
        _require_compatible(chosen, table)
        return function(*arguments, **named, **chosen)

    parameters = [*own, *(_parameter(option, table) for option in table.values())]
    returned = function.__annotations__["return"]
    checked.__signature__ = _Signature(parameters, return_annotation=returned)  # type: ignore[attr-defined]
    opening, heading, examples = inspect.cleandoc(function.__doc__ or "").partition("\n\nExamples\n")
    checked.__doc__ = "\n".join([opening, *(_entry(option, table) for option in table.values())]) + heading + examples
    return cast(_Function, checked)


class _Signature(inspect.Signature):
    """Printed without annotations, since sixty meanings would make a line that nobody can read."""

    def __str__(self) -> str:
        return self.format()

    def format(self, **_: Any) -> str:
        return str(
            inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in self.parameters.values()])
        )


def _parameter(option: Option, table: Mapping[str, Option]) -> inspect.Parameter:
    # None and not the default itself, which can depend on a model file or on other options.
    default = False if option.annotation is bool else None
    annotation = Annotated[option.annotation, described(option, table)]  # type: ignore[name-defined]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _entry(option: Option, table: Mapping[str, Option]) -> str:
    """In numpydoc's form."""
    kind = " or ".join(map(repr, option.choices)) or inspect.formatannotation(option.annotation)
    kind = kind.replace("collections.abc.", "").removesuffix(" | None")
    lines = textwrap.wrap(described(option, table), _WIDTH, break_on_hyphens=False)
    return "\n    ".join([f"{option.name} : {kind}", *lines])


def _require_known(function: str, keywords: Mapping[str, Any], table: Mapping[str, Option]) -> None:
    for name in keywords:
        if name not in table:
            close = difflib.get_close_matches(name, table, 1, cutoff=0.72)
            advice = f"Did you mean '{close[0]}'?" if close else f"It takes: {', '.join(table)}."
            raise UnknownOptionError(f"{function}() has no option '{name}'. {advice}")


def _require_types(chosen: Mapping[str, Any], table: Mapping[str, Option]) -> None:
    """Only what cannot be meant. A wrong word or number gets a better message where it is read."""
    for name, value in chosen.items():
        kinds = {get_origin(kind) or kind for kind in get_args(table[name].annotation) or [table[name].annotation]}
        if Any in kinds:
            continue
        is_word = isinstance(value, _WORDS) or (type(value).__module__ == "numpy" and not getattr(value, "ndim", 0))
        is_fit = is_word or (isinstance(value, Iterable) and kinds & {Iterable, Mapping, list, tuple})
        # Only times and depths come in pairs.
        is_fit = is_fit and (getattr(value, "ndim", 0) < 2 or datetime.date in kinds)
        if os.PathLike in kinds and Iterable not in kinds:
            is_fit = isinstance(value, str | os.PathLike)
        if Callable in kinds:
            is_fit = callable(value)
        if not (is_fit or table[name].role == "named layers"):
            raise InputError(f"{flag(name)} cannot be a {type(value).__name__}. {table[name].help}")


def _require_compatible(chosen: Mapping[str, Any], table: Mapping[str, Option]) -> None:
    """An option that would do nothing is an error, never ignored."""
    for name, value in chosen.items():
        for word in (several(value) if table[name].repeats else [value]) if table[name].choices else ():
            require_choice(flag(name), word, table[name].choices)
    for name in chosen:
        for other in filter(chosen.__contains__, table[name].excludes):
            raise InputError(f"{flag(name)} cannot be used with {flag(other)}. Leave one of them out.")
        for other, _, values in (other.partition("=") for other in table[name].needs):
            if values and (value := setting(chosen, other)) not in values.split("|"):
                raise InputError(f"{flag(name)} cannot be used with {flag(other)} {value}. Leave it out.")
            if not values and other in table and other not in chosen:
                raise InputError(f"{flag(name)} cannot be used without {flag(other)}. Add that, or leave it out.")
