"""Reports that print as text and display as HTML in notebooks."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # matplotlib is optional
    Axes = Any


class Summary(str):
    """The text of a report. Notebooks show it as HTML tables."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def _format(value: Any) -> str:
    """Write a float to five digits, but a price or a coordinate without an exponent."""
    if not isinstance(value, float):
        return str(value)
    if 1e5 <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value:.5g}"


def written_p(pvalue: float) -> str:
    """Write a p-value for a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def with_pvalues_written(table: pd.DataFrame) -> pd.DataFrame:
    """Write a table's p-values as text, in which none is zero."""
    table = table.copy()
    for name in table.filter(like="pvalue"):
        table[name] = table[name].map(_pvalue_as_text)
    return table


def _pvalue_as_text(pvalue: float) -> str:
    if pd.isna(pvalue):
        return ""
    return "<1e-16" if pvalue < 1e-16 else f"{pvalue:.3g}"


def _as_text(
    title: str,
    facts: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    notes: Sequence[str],
    lead: str,
) -> str:
    width = max(map(len, facts), default=0)
    lines = [title, "=" * len(title)]
    if lead:
        lines += [textwrap.fill(lead, 88), ""]
    lines += [f"{name:<{width}}  {_format(value)}" for name, value in facts.items()]
    for caption, table in tables.items():
        lines += ["", caption, table.to_string(float_format=_format, na_rep="")]
    for note in notes:
        lines += ["", textwrap.fill(note, 88)]
    return "\n".join(lines)


def _as_html(
    title: str,
    facts: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    notes: Sequence[str],
    lead: str,
) -> str:
    lines = [f"<h4>{escape(title)}</h4>"]
    if lead:
        lines.append(f"<p>{escape(lead)}</p>")
    lines.append("<table>")
    for name, value in facts.items():
        lines.append(
            f"<tr><th>{escape(name)}</th><td>{escape(_format(value))}</td></tr>"
        )
    lines.append("</table>")
    for caption, table in tables.items():
        lines.append(f"<p><b>{escape(caption)}</b></p>")
        lines.append(table.to_html(float_format=_format, na_rep="", escape=True))
    lines += [f"<p>{escape(note)}</p>" for note in notes]
    return "\n".join(lines)


def make_summary(
    title: str,
    facts: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[str] = (),
    lead: str = "",
) -> Summary:
    """Lay out any lead, labelled facts, captioned tables and closing notes."""
    tables = {name: with_pvalues_written(own) for name, own in (tables or {}).items()}
    facts = {
        name: _pvalue_as_text(value) if "p-value" in name else value
        for name, value in facts.items()
    }
    summary = Summary(_as_text(title, facts, tables, notes, lead))
    summary.html = _as_html(title, facts, tables, notes, lead)
    return summary
