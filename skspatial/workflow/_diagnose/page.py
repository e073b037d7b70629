"""A diagnosis as one page of HTML, with its maps inside it.

Every piece of text passes through ``escape``, and the page forbids scripts and any
request besides.
"""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import pandas as pd

from skspatial._report.summary import with_pvalues_written

_MOST_SUSPECTS = 30
_VERDICTS = {
    "regimes": "The model is too high or too low in parts of the map",
    "bias": "The model is off on the whole, or more and more over time",
    "slopes": "The model is too flat or too steep in parts of the map",
    "lag": "Neighbours affect each other in a way that the model misses",
    "error": "Neighbours share errors that the model misses",
    "dependence": "Neighbours share errors that the model misses",
    "varying rho": "Neighbours matter more in some places than in others",
    "durbin": "The neighbours' features matter, and the model lacks them",
    "curvature": "An effect that the model takes to be straight bends",
    "variance": "The model is less precise in some places than in others",
    "overdispersion": "The counts vary more than the model allows",
    "none": "No spatial fault stands out",
}
_HEAD = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Spatial diagnosis</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 58rem; margin: auto; padding: 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin-top: 2.5rem }
img { max-width: 100% }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.9rem }
th, td { padding: 0.25rem 0.6rem; border-bottom: 1px solid #ddd; text-align: left }
@media (max-width: 30rem) { th, td { padding: 0.25rem; font-size: 0.8rem } }
.aside { color: #555; font-size: 0.9rem }
</style>
</head>
<body>"""
_ABOUT_EFFECTS = (
    "An effect compares a cluster with all the other rows. It is corrected for the "
    "cluster's having been picked as the most extreme of many, and lies between lower "
    "and upper with 95% confidence."
)


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _table(frame: pd.DataFrame) -> str:
    html = with_pvalues_written(frame).to_html(
        index=False, escape=True, border=0, na_rep="", float_format="{:.3g}".format
    )
    return f'<div class="table">{html}</div>'


def _map(draw: Callable[[Any], Any]) -> str:
    from skspatial.plot._figures import detached_axes

    ax = draw(detached_axes((8.5, 8.5)))
    picture = io.BytesIO()
    ax.figure.savefig(picture, format="png", dpi=130, bbox_inches="tight")
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(ax.get_title())}" src="data:image/png;base64,{data}">'


def _suspects(outliers: pd.DataFrame) -> list[str]:
    parts = [_tag("h2", "Suspect rows")]
    count = len(outliers)
    if not count:
        return [*parts, _tag("p", "No row stands out.")]
    shown = outliers.head(_MOST_SUSPECTS)
    table = pd.DataFrame({"row": [str(label) for label in shown.index]})
    if "place" in shown:
        table["place"] = shown["place"].to_numpy()
    table["error"] = shown["error"].to_numpy()
    table["usual error nearby"] = shown["local_median"].to_numpy()
    text = (
        f"The errors of {count:,} rows lie far beyond what is usual. Check their data."
    )
    if len(shown) < count:
        text += f" These are the worst {len(shown)}."
    return [*parts, _tag("p", text), _table(table.dropna(axis=1, how="all"))]


def write_page(
    found: Any,
    maps: Sequence[Callable[[Any], Any]],
    clusters: dict[str, pd.DataFrame],
    notes: list[str],
    outliers: pd.DataFrame,
    tests: pd.DataFrame,
) -> str:
    """Return the HTML. Each of ``maps`` draws on the axes that it is given."""
    tested = f"A test of the {found.source}, in {len(found.losh):,} rows."
    parts = [
        _HEAD,
        _tag("h1", _VERDICTS[found.fault]),
        _tag("p", f"{tested} Weights: {found.weights}.", "aside"),
        _tag("p", found.next_step),
        _tag("h2", "Maps"),
        *map(_map, maps),
    ]
    for caption, table in clusters.items():
        table = table.drop(columns="direction")  # so that it fits a phone
        table = table.rename(columns={"n_obs": "rows"}).reset_index(names="no.")
        parts += [_tag("h2", caption), _table(table)]
    if clusters:
        parts += [_tag("p", note, "aside") for note in (_ABOUT_EFFECTS, *notes)]
    parts += _suspects(outliers)
    parts += [_tag("h2", "Tests"), _table(tests.reset_index())]
    return "\n".join([*parts, "</body>\n</html>\n"])
