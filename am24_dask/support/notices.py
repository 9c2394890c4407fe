"""Telling the user something that is no error."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

_recipient: ContextVar[Callable[[str], object]] = ContextVar(
    "recipient",
    default=partial(warnings.warn, stacklevel=2),  # noqa: B039
)


_settled: ContextVar[frozenset[str]] = ContextVar("settled", default=frozenset())


def hint(option: str, message: str) -> None:
    """A notice that ``option`` may have been overlooked, unless the user has set it."""
    if option not in _settled.get():
        notice(message)


@contextmanager
def settled(options: Iterable[str]) -> Iterator[None]:
    token = _settled.set(_settled.get() | set(options))
    try:
        yield
    finally:
        _settled.reset(token)


def notice(message: str) -> None:
    _recipient.get()(message)


@contextmanager
def notices_to(recipient: Callable[[str], object]) -> Iterator[None]:
    """For this thread alone, unlike `warnings.catch_warnings`: jobs share a worker."""
    token = _recipient.set(recipient)
    try:
        yield
    finally:
        _recipient.reset(token)


def escaped(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]
