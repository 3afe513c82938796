"""A list's head, tail and count, for the prompt and for notebooks."""

import html
from dataclasses import dataclass
from typing import Any

ROWS_AT_EACH_END = 5
_WIDEST_CELL = 40
_MOST_COLUMNS = 20
_GAP = "..."


@dataclass(frozen=True, kw_only=True)
class Preview:
    columns: tuple[str, ...]
    length: int
    head: list[tuple[Any, ...]]
    tail: list[tuple[Any, ...]]

    def title(self) -> str:
        return f"{_counted(self.length, 'row')}, {_counted(len(self.columns), 'column')}"

    def grid(self) -> list[list[str]]:
        """The heading and the rows, each with its position in front."""
        lines = [["", *self.columns]]
        lines += ([position, *row] for position, row in _numbered(self.head, 0))
        if len(self.head) + len(self.tail) < self.length:
            lines.append([_GAP] * (len(self.columns) + 1))
        lines += ([position, *row] for position, row in _numbered(self.tail, self.length - len(self.tail)))
        more = [_GAP] if len(self.columns) > _MOST_COLUMNS else []
        return [[_cell(value) for value in line[: _MOST_COLUMNS + 1]] + more for line in lines]


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _numbered(rows: list[tuple[Any, ...]], first: int) -> list[tuple[str, tuple[Any, ...]]]:
    return [(str(position), row) for position, row in enumerate(rows, first)]


def _cell(value: object) -> str:
    text = str(value)[: _WIDEST_CELL + 1]
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - len(_GAP)] + _GAP


def as_text(preview: Preview) -> str:
    grid = preview.grid()
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    lines = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in grid)
    return "\n".join([f"<scrollql.List of {preview.title()}>", *lines])


def as_html(preview: Preview) -> str:
    def cells(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    heading, *rows = preview.grid()
    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
    return f"<table><thead><tr>{cells('th', heading)}</tr></thead><tbody>{body}</tbody></table><p>{preview.title()}</p>"
