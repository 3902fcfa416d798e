"""How results look in a notebook. All text is escaped, since it may come from anyone's file."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from .._tiff.text import visible

_MOST_ROWS = 30
_CELL = 'style="text-align:left;vertical-align:top;white-space:pre-line"'


def text_html(text: object) -> str:
    return escape(visible(str(text), "\n"))


def table_html(rows: Iterable[Sequence[object]], head: Sequence[str] = ()) -> str:
    """The first rows, and how many more there are. Empty when there are none."""
    body = list(rows)
    lines = [_row("th", head)] * bool(head) + [_row("td", row) for row in body[:_MOST_ROWS]]
    more = f"<p>and {len(body) - _MOST_ROWS:,} more</p>" if len(body) > _MOST_ROWS else ""
    return f"<table>{''.join(lines)}</table>{more}" if body else ""


def facts_html(title: str, facts: Mapping[str, object], *more: str) -> str:
    """A title over the facts that have a value, then `more`, which is HTML already."""
    table = table_html((name, value) for name, value in facts.items() if value not in (None, ""))
    return f"<div><p><b>{text_html(title)}</b></p>{table}{''.join(more)}</div>"


def _row(kind: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{kind} {_CELL}>{text_html(cell)}</{kind}>' for cell in cells)}</tr>"
