"""Turn frames, weights and fitted models into plain arrays, or a clear error."""

from skspatial._inputs.columns import as_matrix, read_vector, select_columns
from skspatial._inputs.locations import Locations
from skspatial._inputs.new_rows import link_new_rows, match_training_rows
from skspatial._inputs.parameters import (
    check_flag,
    check_integer,
    check_number,
    check_option,
    is_integer,
    make_generator,
)
from skspatial._inputs.residuals import (
    Examined,
    column_basis,
    examine,
    examine_new,
    is_spreg_model,
)
from skspatial._inputs.table import Table, feature_names, read_points, read_table
from skspatial._inputs.weights import (
    frame_or_ids,
    is_rule,
    read_weights,
    resolve_weights,
    standardize_rows,
    warn_islands,
)

__all__ = [
    "Examined",
    "Locations",
    "Table",
    "as_matrix",
    "check_flag",
    "check_integer",
    "check_number",
    "check_option",
    "column_basis",
    "examine",
    "examine_new",
    "feature_names",
    "frame_or_ids",
    "is_integer",
    "is_rule",
    "is_spreg_model",
    "link_new_rows",
    "make_generator",
    "match_training_rows",
    "read_points",
    "read_table",
    "read_vector",
    "read_weights",
    "resolve_weights",
    "select_columns",
    "standardize_rows",
    "warn_islands",
]
