"""Work that the values of one survey or the steps of one fit have in common, such as reading a raster, done once."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

_Result = TypeVar("_Result")
_kept: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def sharing(*, afresh: bool = False) -> Iterator[None]:
    """Within this block, `once` remembers. With `afresh`, it forgets at the end even within another such block."""
    token = _kept.set({} if afresh or _kept.get() is None else _kept.get())
    try:
        yield
    finally:
        _kept.reset(token)


def once(key: Callable[[], Hashable], work: Callable[[], _Result]) -> _Result:
    """The result may be handed to others too, so it must not be changed."""
    if (kept := _kept.get()) is None:
        return work()
    if (name := key()) not in kept:
        kept[name] = work()
    return cast(_Result, kept[name])
