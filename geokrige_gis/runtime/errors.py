"""The error family, and warnings that can be collected for a summary or a report."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class GeoKrigeError(Exception):
    """Base of every error raised on purpose. Its message names the cause and the remedy.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> try:
    ...     gk.Grid.from_extent((0, 0, -1, 1))
    ... except gk.GeoKrigeError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    --extent must be xmin,ymin,xmax,ymax ...
    """


class InputError(GeoKrigeError, ValueError):
    """The data or an option cannot be used as given.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> try:
    ...     gk.read_samples("sample_layers/soil.gpkg", value="zinc")
    ... except gk.InputError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    There is no column 'zinc' in 'soil.gpkg'. Its columns are: ...
    """


class ModelError(InputError):
    """A formula or a model file is invalid, or does not suit the samples.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> try:
    ...     gk.fit("sample_layers/soil.gpkg", value="ph", model="linear", mean=6)
    ... except gk.ModelError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    A model with no sill has no mean to know. ...
    """


class MissingFileError(InputError, FileNotFoundError):
    """An input file, or the folder of an output, does not exist.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> try:
    ...     gk.read_samples("lost.gpkg", value="ph")
    ... except gk.MissingFileError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    There is no file 'lost.gpkg'. ...
    """


class OutputExistsError(InputError, FileExistsError):
    """The output would replace an existing file.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> plan = gk.design("sample_layers/fields.gpkg", count=5, output="plan.csv")
    >>> try:
    ...     gk.design("sample_layers/fields.gpkg", count=9, output="plan.csv")
    ... except gk.OutputExistsError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    'plan.csv' already exists. ...
    """


class WriteError(GeoKrigeError, OSError):
    """An output could not be written, for instance because the disk is full.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> try:
    ...     plan = gk.design("sample_layers/fields.gpkg", count=5, output="sites.csv")
    ... except gk.WriteError as error:
    ...     print("Any earlier file is intact:", error)
    """


class CancelledError(GeoKrigeError, RuntimeError):
    """The progress callback asked to stop.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> try:
    ...     gk.fit("sample_layers/soil.gpkg", value="ph", progress=lambda fraction, stage: False)
    ... except gk.CancelledError:
    ...     print("stopped")
    stopped
    """


class GeoKrigeWarning(UserWarning):
    """Something to know before trusting the result.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=gk.GeoKrigeWarning):
    ...     samples = gk.read_samples("sample_layers/soil.gpkg", value="carbon")
    >>> len(samples.warnings)
    1
    """


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


def warn(message: str) -> None:
    """Issue a `GeoKrigeWarning`, once for each job."""
    if (withheld := _withheld.get()) is not None:
        withheld.append(message)
        return
    collectors = _collectors.get()
    repeated = any(message in collected for collected in collectors)
    for collected in collectors:
        if message not in collected:
            collected.append(message)
    if not repeated:
        warnings.warn(message, GeoKrigeWarning, stacklevel=3)


@contextmanager
def collect_warnings(*, apart: bool = False) -> Iterator[list[str]]:
    """Gather the messages that `warn` issues in this thread, whatever the warning filters say.

    With `apart`, they belong to this block alone and not also to the job around it.
    """
    collected: list[str] = []
    token = _collectors.set((*(() if apart else _collectors.get()), collected))
    try:
        yield collected
    finally:
        _collectors.reset(token)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Withhold what `warn` is given in this thread, for work whose doubts are not about the user's result."""
    withheld: list[str] = []
    token = _withheld.set(withheld)
    try:
        yield withheld
    finally:
        _withheld.reset(token)


def listing(names: Iterable[object], most: int = 40) -> str:
    """Join names for a message, cut short when there are very many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "2,500 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that an option does not offer."""
    offered = list(choices)
    if value not in offered:
        raise InputError(f"{option} cannot be {value!r}. Choose one of: {listing(offered)}.")
