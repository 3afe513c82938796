"""Rows whose columns have names."""

from typing import Any, Self, SupportsIndex

from ._native import Cursor


class Row(tuple[Any, ...]):
    """A tuple that can also be indexed by a column's name, in any case. Use the class as a `row_factory`."""

    _names: tuple[str, ...]

    def __new__(cls, cursor: Cursor, values: tuple[Any, ...]) -> Self:
        return cls._named(cursor.columns, values)

    @classmethod
    def _named(cls, names: tuple[str, ...], values: tuple[Any, ...]) -> Self:
        row = tuple.__new__(cls, values)
        row._names = names
        return row

    def keys(self) -> list[str]:
        """The names of the columns, so that `dict(row)` works."""
        return list(self._names)

    def __getitem__(self, key: SupportsIndex | slice | str) -> Any:
        return super().__getitem__(self._position(key) if isinstance(key, str) else key)

    def _position(self, name: str) -> int:
        if name in self._names:
            return self._names.index(name)
        for position, own in enumerate(self._names):
            if own.lower() == name.lower():
                return position
        raise IndexError(f"no column named {name} among {', '.join(self._names)}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._named, (self._names, tuple(self))

    def __repr__(self) -> str:
        return f"Row({', '.join(f'{name}={value!r}' for name, value in zip(self._names, self, strict=True))})"
