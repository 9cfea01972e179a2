"""Wording shared by errors and warnings."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from .exceptions import IncidenceWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_silent = ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back our warnings. Unlike a warnings filter, this is safe across threads."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def user_frame() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and its stack level from the caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(*messages: str) -> None:
    """Issue each message as a warning that points at the user's own line."""
    _, level = user_frame()
    for message in () if _silent.get() else messages:
        warnings.warn(message, IncidenceWarning, stacklevel=level)


def plain(value: object) -> object:
    """Return a value as a user would type it: no numpy wrapper, and 2 rather than 2.0."""
    # item() would turn these two into a count of nanoseconds, which passes for a number.
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value.astype("timedelta64[ns]"))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values."""
    shown = [repr(plain(value)) for value in values]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: float | np.number[Any], noun: str = "row", plural: str | None = None) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Name the nearest of the known columns, or list them."""
    spellings = {str(column).strip().casefold(): column for column in known}
    close = difflib.get_close_matches(str(name).casefold(), spellings, n=1)
    if close:
        return f"Did you mean {spellings[close[0]]!r}?"
    return f"Its columns are {listing(spellings.values(), 12)}."
