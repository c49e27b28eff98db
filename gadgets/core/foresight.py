"""Work that a look-ahead does on all but the last transients, so that the end need not."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from gadgets.core.axes import Complex

T = TypeVar("T")

Findings = dict[str, Future[Any]]
"""What one look-ahead has found, or is finding, under the name of each piece of work."""

_IN_USE: ContextVar[tuple[Findings, bool] | None] = ContextVar("findings", default=None)
"""A context, since the work lies in plain functions below many gadgets."""


@contextmanager
def using(findings: Findings, ahead: bool) -> Iterator[None]:
    """Within this, on this thread, `foreseen` adds to `findings` if `ahead`, else draws on them."""
    token = _IN_USE.set((findings, ahead))
    try:
        yield
    finally:
        _IN_USE.reset(token)


def foreseen(name: str, whole: Callable[[], T], update: Callable[[T], T | None]) -> T:
    """`whole()`, or at the end of a live scan the `update` of what it gave in the look-ahead.

    That lacked a few per cent of the transients at most. `update` gives None if it is of no use.
    Work that is still under way is waited for, since beginning it again would take longer.
    """
    findings, ahead = _IN_USE.get() or ({}, False)
    if ahead:
        findings[name] = finding = Future[Any]()
        try:
            finding.set_result(whole())
        except BaseException as error:
            finding.set_exception(error)
        return finding.result()
    earlier = findings.get(name)
    if earlier and not earlier.exception() and (updated := update(earlier.result())) is not None:
        return updated
    return whole()


def checked(name: str, check: Callable[[], T]) -> T:
    """What `check` finds. It is not repeated if the look-ahead found nothing."""
    return foreseen(name, check, lambda found: None if found else found)


def unchanged(name: str, given: Complex, work: Callable[[], T]) -> T:
    """What `work` makes of `given`. It is not repeated if the look-ahead was given the same."""

    def if_same(earlier: tuple[Complex, T]) -> tuple[Complex, T] | None:
        return earlier if np.array_equal(earlier[0], given) else None

    return foreseen(name, lambda: (given, work()), if_same)[1]
