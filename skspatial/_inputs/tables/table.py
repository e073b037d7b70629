"""The rows of X: their labels, their locations and their other columns."""

from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.tables.categories import encode, level_shares
from skspatial._inputs.tables.columns import as_array, as_floats, convert_each
from skspatial._inputs.tables.copies import find_copies
from skspatial._inputs.tables.encoded import encoded_geometry
from skspatial._inputs.tables.labels import list_some, spelling
from skspatial._runtime.shared import Shared, built_or_shared
from skspatial.exceptions import NotEstimableError


def how_to_locate(frame: pd.DataFrame) -> str:
    """Advise the user whose frame has no locations that can be read."""
    for label, column in frame.items():
        problem = encoded_geometry(column)
        if problem is not None:
            return f"Column {label!r} of X {problem}"
    return (
        "Keep the locations inside X, as a geometry column or as two columns named in "
        "coords=, or pass geometry=. A scan before it needs passthrough='all'."
    )


@dataclass(frozen=True)
class AlreadyRead:
    """An X for an inner estimator, whose rows an outer one has read and warned of.

    The inner one takes these ``locations`` for those of X, and says nothing twice.
    """

    X: Any
    locations: Locations | None
    shared: Shared


@dataclass(frozen=True)
class Table:
    """The rows of X.

    Attributes
    ----------
    columns : DataFrame
        Every column but the locations and the extras, with its own dtype. Columns of an
        array are labelled by their position in X.
    labelled : bool
        Whether the index came from the caller.
    locations : Locations or None
    categories : dict
        The training shares of the levels of each category column that is a feature.
        It is the layout's own dict. ``features`` fills it in ``fit``, so that columns
        which are never features are never examined.
    extras : dict
        The columns that are never features, by their role, such as "time".
    kept : dict or None
        In a table that was recalled, what ``comparable`` gave for the columns.
    is_handed_on : bool
        Whether an outer estimator has read these rows.
    shared : Shared or None
        What has been built from these rows, if several estimators are to use it.
    """

    columns: pd.DataFrame
    labelled: bool
    locations: Locations | None
    categories: dict[Any, pd.Series | None] = field(default_factory=dict)
    extras: dict[str, pd.Series] = field(default_factory=dict)
    kept: dict[Any, np.ndarray] | None = None
    is_handed_on: bool = False
    shared: Shared | None = None

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def index(self) -> pd.Index:
        """The caller's index, or else 0 to n-1."""
        return self.columns.index

    @property
    def labels(self) -> pd.Index | None:
        """The index, if it came from the caller."""
        return self.index if self.labelled else None

    def _feature_block(self, label: Any) -> np.ndarray:
        """Return one column as floats, or a category's as its indicators."""
        column = self.columns[label]
        if label not in self.categories:
            return as_floats(column, f"Column {label!r} of X")[:, None]
        if self.categories[label] is None:
            self.categories[label] = level_shares(column)
        return encode(column, self.categories[label])

    def features(self, labels: list[Any] | None = None) -> np.ndarray:
        """Return all or some columns as finite floats, with categories encoded."""
        if labels is None:
            labels = list(self.columns)
        blocks = convert_each(labels, self._feature_block)
        return np.hstack([np.empty((len(self), 0)), *blocks])

    def _with_gaps(self, label: Any) -> Any:
        column = self.columns[label]
        if label in self.categories:
            return column.array
        present = column.notna().to_numpy()
        values = np.full(len(column), np.nan)
        if present.any():
            values[present] = as_floats(column[present], f"Column {label!r} of X")
        return values

    def with_gaps(self) -> pd.DataFrame:
        """Return the categories as they are, and all else as floats with NaN gaps."""
        labels = list(self.columns)
        columns = zip(labels, convert_each(labels, self._with_gaps), strict=True)
        return pd.DataFrame(dict(columns), index=self.index)

    def numbers(self) -> pd.DataFrame:
        """Return the complete numeric columns and the coordinates.

        They are evidence of the rows' order, to compare with a model's variables.
        """
        numeric = self.columns.infer_objects().select_dtypes(["number", "bool"])
        numeric = numeric.select_dtypes(exclude=["complex", "timedelta"])
        frame = numeric.dropna(axis=1).astype(float).reset_index(drop=True)
        if self.locations is not None:
            frame["x coordinate"], frame["y coordinate"] = self.locations.xy.T
        return frame

    def with_extras(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a frame of these rows with the extra columns added."""
        frame = frame.copy()
        for column in self.extras.values():
            frame[column.name] = column.array
        return frame

    def take(self, rows: np.ndarray) -> "Table":
        """Return the rows at these positions."""
        kept = self.kept and {label: own[rows] for label, own in self.kept.items()}
        return Table(
            columns=self.columns.iloc[rows],
            labelled=self.labelled,
            locations=None if self.locations is None else self.locations.take(rows),
            categories=self.categories,
            extras={role: column.iloc[rows] for role, column in self.extras.items()},
            kept=kept,
        )

    def sharing(self) -> "Table":
        """Return this table, ready to share what is built from it with inner ones."""
        return replace(self, shared=self.shared or Shared())

    def hand_on(self, X: Any) -> AlreadyRead:
        """Return the X that this table was read from, for an inner estimator."""
        if isinstance(X, AlreadyRead):
            X = X.X
        return AlreadyRead(X, self.locations, self.shared or Shared())

    def hand_on_sites(self, purpose: str) -> AlreadyRead:
        """Return the locations and the extra columns alone, for an inner estimator."""
        points = built_or_shared(self.shared, "sites", self.located(purpose).geometry)
        geometry = gpd.GeoSeries(points.array, self.labels)
        return self.hand_on(self.with_extras(geometry.to_frame("geometry")))

    def to_geodataframe(
        self, columns: dict[str, Any], purpose: str
    ) -> gpd.GeoDataFrame:
        """Return a copy of some columns, with these rows' index and geometry."""
        geometry = self.located(purpose).geometry().array
        return gpd.GeoDataFrame(
            columns, index=self.index.copy(), geometry=geometry.copy(), copy=True
        )

    def located(self, purpose: str) -> Locations:
        """Return the locations, or raise an error that ``purpose`` needs them."""
        if self.locations is None:
            advice = how_to_locate(self.columns)
            raise ValueError(f"{purpose} needs the rows' locations. {advice}")
        return self.locations

    def vector(self, values: Any, name: str = "y") -> np.ndarray:
        """Return one finite float per row, aligned by label where both have them."""
        return read_vector(values, len(self), self.labels, name)

    def target(self, y: Any, *, takes_copies: bool = False) -> np.ndarray:
        """Read a regressor's y. Copied rows are refused, unless it ``takes_copies``."""
        values = self.vector(y)
        if np.asarray(y).ndim == 2:
            column_or_1d(values[:, None], warn=True)  # scikit-learn's own warning
        if not takes_copies:
            refuse_copies(self, values)
        return values

    def require_rows(self, minimum: int, purpose: str) -> None:
        """Refuse a table with too few rows for ``purpose``."""
        if len(self) < minimum:
            raise NotEstimableError(
                f"Too few rows: {purpose} needs at least {minimum}, and X has "
                f"n_samples={len(self)}."
            )

    def comparable(self) -> dict[Any, np.ndarray]:
        """Return each column as float32, to find rows that are equal but for rounding.

        A label becomes a hash of its spelling.
        """
        if self.kept is not None:
            return self.kept
        values = {}
        for label, column in self.columns.infer_objects().items():
            if column.dtype.kind in "biuf" and label not in self.categories:
                numbers = column.to_numpy(dtype=float, na_value=np.nan)
            else:
                codes, distinct = pd.factorize(column, use_na_sentinel=False)
                words = np.array([str(spelling(item)) for item in distinct], object)
                numbers = pd.util.hash_array(words)[codes]
            with np.errstate(over="ignore"):
                values[label] = numbers.astype(np.float32)
        return values

    def remember(self, *, features: bool = True) -> dict[str, Any]:
        """Return what a fitted estimator keeps of its rows, as plain values.

        Without ``features``, a row cannot later be told from others at its site.
        """
        return {
            "index": self.index.copy(),
            "labelled": self.labelled,
            "locations": None if self.locations is None else self.locations.remember(),
            "extras": {role: column.copy() for role, column in self.extras.items()},
            "values": self.comparable() if features else {},
        }

    @classmethod
    def recall(cls, rows: dict[str, Any]) -> "Table":
        """Rebuild the index, locations and extras that ``remember`` kept."""
        kept = rows["locations"]
        return cls(
            columns=pd.DataFrame(index=rows["index"]),
            labelled=rows["labelled"],
            locations=None if kept is None else Locations.recall(kept),
            extras=rows["extras"],
            kept=rows["values"] or {},
        )


def read_vector(
    values: Any, n_rows: int, index: pd.Index | None, name: str = "y"
) -> np.ndarray:
    """Return one finite float for each row of X, which has this length and index."""
    if values is None:
        raise ValueError(
            f"This estimator requires {name} to be passed, but the target {name} is "
            "None."
        )
    if not isinstance(values, pd.Series | pd.DataFrame):
        values = as_array(values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"{name} must hold one number per row, but its shape is {values.shape}. "
            "Pass a single column."
        )
    column = pd.Series(align_rows(values, n_rows, index, name))
    if index is not None:
        column = column.set_axis(index)
    if column.name is not None:
        name = f"{name} (column {column.name!r})"
    return as_floats(column, name)


def refuse_copies(table: Table, y: np.ndarray) -> None:
    """Refuse a table in which many rows repeat another in place, columns and y.

    A rule's ``exclude`` says which rows are one sale, and so leaves no doubt.
    """
    if table.is_handed_on or "exclude" in table.extras:
        return
    columns = [column for _, column in table.columns.items()]
    columns += table.extras.values()
    xy = None if table.locations is None else table.locations.xy
    copies = find_copies(xy, columns, np.ravel(y))
    if len(copies):
        same = "features and y" if xy is None else "location, features and y"
        raise ValueError(
            f"{len(copies)} of {len(table)} rows ({list_some(table.index[copies])}) "
            f"are exact copies of earlier rows, with the same {same}, as when one "
            "sale is listed for each of its parcels. Copies pass for spatial "
            "dependence and clusters. Keep one row of each, with drop_duplicates. If "
            "they are different sales, add a column of ids, and for a model name it in "
            "Neighbors(exclude=)."
        )
