"""The table that a result shows in a notebook."""

import html
from collections.abc import Sequence


def table(header: Sequence[str], *rows: Sequence[str]) -> str:
    """HTML in which every cell stays text."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return (
        f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )
