"""Turn frames, weights and fitted models into plain arrays, or a clear error."""

from skspatial._inputs.columns import (
    as_labels,
    as_matrix,
    check_gram,
    check_independent,
    list_some,
    read_vector,
)
from skspatial._inputs.locations import Locations
from skspatial._inputs.neighbors import nearest, nearest_with_ties
from skspatial._inputs.new_rows import lag_new_rows, link_new_rows, match_training_rows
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
    model_order,
)
from skspatial._inputs.spreg_models import lag_model_data
from skspatial._inputs.table import (
    Table,
    column_names,
    feature_names,
    pick_columns,
    read_points,
    read_table,
)
from skspatial._inputs.weights import (
    frame_or_ids,
    is_rule,
    read_weights,
    resolve_weights,
    standardize_rows,
    to_libpysal,
    warn_islands,
)

__all__ = [
    "Examined",
    "Locations",
    "Table",
    "as_labels",
    "as_matrix",
    "check_flag",
    "check_gram",
    "check_independent",
    "check_integer",
    "check_number",
    "check_option",
    "column_basis",
    "column_names",
    "examine",
    "examine_new",
    "feature_names",
    "frame_or_ids",
    "is_integer",
    "is_rule",
    "is_spreg_model",
    "lag_model_data",
    "lag_new_rows",
    "link_new_rows",
    "list_some",
    "make_generator",
    "match_training_rows",
    "model_order",
    "nearest",
    "nearest_with_ties",
    "pick_columns",
    "read_points",
    "read_table",
    "read_vector",
    "read_weights",
    "resolve_weights",
    "standardize_rows",
    "to_libpysal",
    "warn_islands",
]
