"""Reports that print as text and display as HTML in notebooks."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd


class Summary(str):
    """The text of a report. Notebooks show it as HTML tables."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def _format(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"


def make_summary(
    title: str,
    facts: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[str] = (),
) -> Summary:
    """Lay out labelled facts, captioned tables and closing notes."""
    width = max(map(len, facts), default=0)
    text = [title, "=" * len(title)]
    text += [f"{name:<{width}}  {_format(value)}" for name, value in facts.items()]
    html = [f"<h4>{escape(title)}</h4><table>"]
    html += [
        f"<tr><th>{escape(name)}</th><td>{escape(_format(value))}</td></tr>"
        for name, value in facts.items()
    ]
    html.append("</table>")
    for caption, table in (tables or {}).items():
        text += ["", caption, table.to_string(float_format=_format, na_rep="")]
        html.append(f"<p><b>{escape(caption)}</b></p>")
        html.append(table.to_html(float_format=_format, na_rep="", escape=True))
    for note in notes:
        text += ["", textwrap.fill(note, 88)]
        html.append(f"<p>{escape(note)}</p>")
    summary = Summary("\n".join(text))
    summary.html = "\n".join(html)
    return summary
