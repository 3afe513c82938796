"""A query's result as a sequence."""

import itertools
import operator
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, SupportsIndex, overload

from . import _display
from ._errors import Error, ProgrammingError
from ._native import Snapshot
from ._page import Page, Request
from ._values import Parameters

# Stands for the end of a list that has not been counted. It is the greatest position that the engine takes.
_FAR = 2**127 - 1
_WHOLE = range(_FAR)
_LONGEST_READ = 4096


@dataclass(frozen=True, kw_only=True)
class Changes:
    """How a list differs from what it was. Positions count from 0 and rise. A row that moved is removed and inserted."""

    removed: list[int]
    """Positions in the old list."""
    inserted: list[int]
    """Positions in the new list."""
    updated: list[int]
    """Positions in the new list, of rows that kept their place in the order and have other values."""


def _fitted(positions: range) -> range:
    """The same positions, with a start, stop and step that fit 128 bits."""
    if not positions:
        return range(0)
    if not positions[1:]:
        return range(positions.start, positions.start + 1)
    return range(positions.start, positions[-1] + (1 if positions.step > 0 else -1), positions.step)


def _length_of(positions: range) -> int:
    """Like `len`, which stops at 63 bits."""
    return (positions[-1] - positions.start) // positions.step + 1 if positions else 0


def _counts_from_start(key: slice) -> bool:
    """Whether a slice picks the same rows whatever the length is."""
    return all(part is None or operator.index(part) >= 0 for part in (key.start, key.stop, key.step))


# It must not be a `collections.abc.Sequence`: Polars reads one of those as columns, and ignores its Arrow stream.
class List:
    """The rows of a query as of one moment, as a read-only sequence of tuples. `Connection.list` makes one.

    Nothing is read until it is asked for, and a slice is another `List` on the same snapshot.
    """

    __module__ = "scrollql"
    __slots__ = ("__weakref__", "_is_bounded", "_is_whole", "_positions", "_snapshot")

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._is_whole = True
        self._positions = _WHOLE
        # Until this is true, the positions rise, and may run past the last row.
        self._is_bounded = False

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(column[0] for column in self.description)

    @property
    def description(self) -> tuple[tuple[Any, ...], ...]:
        """The columns, as a DB-API cursor describes them."""
        return self._snapshot.description

    @property
    def length(self) -> int:
        """The number of rows. Unlike `len`, it can exceed `sys.maxsize`."""
        return _length_of(self._bounded())

    @property
    def rows_read(self) -> int:
        """The table rows and index entries that the list and its slices have looked at since it was last refreshed."""
        return self._snapshot.rows_read

    def _bounded(self) -> range:
        """The positions that have rows. The query is counted only if they may reach its end."""
        if not self._is_bounded:
            positions = self._positions
            is_within = not positions or (positions.stop < _FAR and self._snapshot.has(positions[-1]))
            if not is_within:
                self._positions = _fitted(
                    range(positions.start, min(positions.stop, self._snapshot.count()), positions.step)
                )
            self._is_bounded = True
        return self._positions

    def __len__(self) -> int:
        length = self.length
        if length > sys.maxsize:
            raise OverflowError(f"the list has {length:,} rows, which is too many for len(); use its length attribute")
        return length

    def __bool__(self) -> bool:
        return bool(self._positions) and self._snapshot.has(self._positions.start)

    @overload
    def __getitem__(self, key: SupportsIndex) -> tuple[Any, ...]: ...
    @overload
    def __getitem__(self, key: slice) -> Self: ...
    def __getitem__(self, key: SupportsIndex | slice) -> tuple[Any, ...] | Self:
        if isinstance(key, slice):
            return self._slice(key)
        if not isinstance(key, int) and not hasattr(key, "__index__"):
            raise TypeError(f"list indices must be integers or slices, not {type(key).__name__}")
        index = operator.index(key)
        positions = self._positions if index >= 0 else self._bounded()
        rows = self._snapshot.read(_fitted(positions[index : index + 1 or None]))
        if not rows:
            raise IndexError("list index out of range")
        return rows[0]

    def _slice(self, key: slice) -> Self:
        positions = self._positions if _counts_from_start(key) else self._bounded()
        part = type(self)(self._snapshot)
        part._is_whole = False
        part._positions = _fitted(positions[key])
        part._is_bounded = self._is_bounded
        return part

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return itertools.chain.from_iterable(_reads(self._snapshot, self._positions))

    def __reversed__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self[::-1])

    def __eq__(self, other: object) -> bool:
        """Equal to a `list` or a `List` of the same rows."""
        if not isinstance(other, list | List):
            return NotImplemented
        if other is self:
            return True
        length = other.length if isinstance(other, List) else len(other)
        return self.length == length and all(map(operator.eq, self, other))

    def __contains__(self, value: object) -> bool:
        return any(row == value for row in self)

    def count(self, value: object) -> int:
        """How many rows equal a tuple. For the number of all rows, use `len`."""
        return sum(row == value for row in self)

    def index(self, value: object, start: int = 0, stop: int | None = None) -> int:
        """The position of the first row that equals a tuple. This reads the rows before it, which `find` need not."""
        first = start if start >= 0 else max(0, self.length + start)
        for position, row in enumerate(self[first:stop], first):
            if row == value:
                return position
        raise ValueError(f"{value!r} is not in the list")

    def find(self, condition: str, parameters: Parameters = ()) -> int | None:
        """The position of the first row that meets an SQL condition on the list's columns, or None.

        For example, `rows.find("name >= ?", ("M",))`.
        """
        positions = self._positions
        while positions:
            found = self._nearest(condition, parameters, positions)
            if found is None:
                break
            if found in positions:
                return self._positions.index(found)
            positions = positions[(found - positions.start) // positions.step + 1 :]
        return None

    def _nearest(self, condition: str, parameters: Parameters, positions: range) -> int | None:
        """The first match in the whole query, going from the first of some positions in their direction."""
        after = before = None
        if positions.step < 0:
            before = self._snapshot.page(Request(size=1, at=positions.start))["end"]
        elif positions.start > 0:
            after = self._snapshot.page(Request(size=1, at=positions.start - 1))["end"]
        request = Request(
            size=1, after=after, before=before, condition=condition, condition_parameters=parameters, total=True
        )
        page = self._snapshot.page(request)
        offset: int = page["offset"]
        return offset if offset < page["total"] else None

    def page(
        self,
        size: int = 50,
        *,
        after: str | None = None,
        before: str | None = None,
        at: int | None = None,
        last: bool = False,
        total: bool = False,
        encrypt: bool = False,
    ) -> Page:
        """Like `Connection.page` for the list's query, but as of the list's snapshot. The two take each other's tokens."""
        self._require_whole("paged")
        request = Request(size=size, after=after, before=before, at=at, last=last, total=total, encrypt=encrypt)
        return Page._of(self._snapshot.page(request))

    def refresh(self) -> Changes | None:
        """Moves to the latest data, and says what changed, or returns None if that is too much to be worth listing.

        Slices, iterators and Arrow streams that were made earlier keep the old rows.
        """
        self._require_whole("refreshed")
        latest, changes = self._snapshot.refreshed()
        self._snapshot = latest
        self._positions = _WHOLE
        self._is_bounded = False
        return None if changes is None else Changes(**changes)

    def _require_whole(self, action: str) -> None:
        if not self._is_whole:
            raise ProgrammingError(f"a slice cannot be {action}; use the list that it came from")

    def close(self) -> None:
        """Lets go of the snapshot now, so the list and its slices can no longer be read. For a slice it does nothing."""
        if self._is_whole:
            self._snapshot.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __arrow_c_schema__(self) -> object:
        return self._snapshot.arrow_schema(self._positions)

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self._snapshot.arrow_stream(self._positions, requested_schema)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a scrollql.List is a view of an open database; pickle or copy list(rows) instead")

    def __repr__(self) -> str:
        try:
            return _display.as_text(self._preview())
        except Error as error:
            return f"<scrollql.List that cannot be read: {error}>"

    def _repr_html_(self) -> str | None:
        try:
            return _display.as_html(self._preview())
        except Error:
            return None

    def _preview(self) -> _display.Preview:
        length = self.length
        head = min(length, _display.ROWS_AT_EACH_END)
        tail = max(head, length - _display.ROWS_AT_EACH_END)
        return _display.Preview(columns=self.columns, length=length, head=list(self[:head]), tail=list(self[tail:]))


def _reads(snapshot: Snapshot, positions: range) -> Iterator[list[tuple[Any, ...]]]:
    """Each read is twice the last, so a loop that stops early has paid for few rows that it did not use."""
    size = 1
    while rows := snapshot.read(_fitted(positions[:size])):
        yield rows
        positions = positions[size:]
        size = min(2 * size, _LONGEST_READ)
