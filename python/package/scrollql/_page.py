"""Pages by token."""

from dataclasses import dataclass
from typing import Any, Self

from ._values import Parameters


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which page to read. The native module reads these fields by name."""

    size: int
    after: str | None = None
    before: str | None = None
    at: int | None = None
    last: bool = False
    total: bool = False
    encrypt: bool = False
    condition: str | None = None
    condition_parameters: Parameters | None = None

    def __post_init__(self) -> None:
        if self.size < 1:
            raise ValueError("a page must have room for at least one row")
        if self.at is not None and self.at < 0:
            raise ValueError("at cannot be negative; use last=True for the last page")


@dataclass(frozen=True, kw_only=True)
class Page:
    """Some rows of a query, and tokens for the places around them.

    A token is URL-safe and signed. It stays good across writes and restarts, and in any copy of the file.
    """

    rows: list[Any]
    """In the query's order, whichever way the page was reached."""
    columns: tuple[str, ...]
    next: str | None
    """Pass it as `after` for the next page. It is None on the last."""
    previous: str | None
    """Pass it as `before` for the previous page. It is None on the first."""
    start: str
    """The place just before the page, whether or not any row lies there yet."""
    end: str
    """The place just after the page, likewise."""
    total: int | None
    """The rows in the whole query, if they were asked for."""
    offset: int | None
    """The rows before the page, if the total was asked for."""

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        cursor = fields.pop("cursor")
        return cls(rows=cursor.fetchall(), columns=cursor.columns, **fields)
