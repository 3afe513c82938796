"""Values that Python has no class for, and the constructors and type objects of DB-API 2.0."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

Parameters: TypeAlias = Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Interval:
    """An INTERVAL that a `timedelta` cannot hold, which is mostly one with months."""

    months: int = 0
    days: int = 0
    microseconds: int = 0


@dataclass(frozen=True, slots=True)
class Json:
    """Makes a parameter JSON. A dict or a list needs no wrapping, but a string, a number or None does."""

    value: object


class _TypeObject:
    """Equal to the names of some SQL types, as they stand in a cursor's `description`."""

    def __init__(self, *names: str) -> None:
        self._names = names

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and other in self._names)

    def __hash__(self) -> int:
        return hash(self._names)

    def __repr__(self) -> str:
        return f"<SQL types: {', '.join(self._names)}>"


STRING = _TypeObject("text")
BINARY = _TypeObject("blob")
NUMBER = _TypeObject("integer", "decimal", "double")
DATETIME = _TypeObject("date", "time", "timestamp", "timestamptz", "interval")
ROWID = _TypeObject()

Binary = bytes
Date = datetime.date
Time = datetime.time
Timestamp = datetime.datetime


def TimestampFromTicks(ticks: float) -> datetime.datetime:
    """The local date and time at so many seconds after the epoch."""
    return datetime.datetime.fromtimestamp(ticks)


def DateFromTicks(ticks: float) -> datetime.date:
    """The local date at so many seconds after the epoch."""
    return TimestampFromTicks(ticks).date()


def TimeFromTicks(ticks: float) -> datetime.time:
    """The local time at so many seconds after the epoch."""
    return TimestampFromTicks(ticks).time()
