"""Turn frames, weights and fitted models into plain arrays, or a clear error."""

from skspatial._inputs.models.examine import examine, examine_new, is_model
from skspatial._inputs.models.fitted import (
    FittedModel,
    column_basis,
    slope_basis,
    with_constant,
)
from skspatial._inputs.models.from_sklearn import arguments, fit_clone, random_folds
from skspatial._inputs.models.from_spreg import from_spreg, is_spreg_model
from skspatial._inputs.parameters import (
    check_flag,
    check_integer,
    check_number,
    check_option,
    is_integer,
    make_generator,
)
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.places.neighbors import (
    nearest,
    nearest_with_ties,
    voronoi_neighbors,
)
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.rows.recognition import match_training_rows
from skspatial._inputs.rule import Neighbors, is_past_only, rule_columns
from skspatial._inputs.tables import dates
from skspatial._inputs.tables.columns import as_matrix, check_gram, check_independent
from skspatial._inputs.tables.frames import as_frame
from skspatial._inputs.tables.labels import (
    as_index,
    as_labels,
    find_labels,
    list_some,
    read_levels,
)
from skspatial._inputs.tables.layout import (
    Layout,
    column_names,
    feature_names,
    pick_columns,
)
from skspatial._inputs.tables.reading import read_new, read_points, read_training
from skspatial._inputs.tables.table import Table, read_vector
from skspatial._inputs.weights.new_rows import lag_new_rows, link_new_rows
from skspatial._inputs.weights.regression import (
    as_modelled,
    check_regression,
    modelled_rows,
    read_links,
    read_precision,
)
from skspatial._inputs.weights.resolve import (
    frame_or_ids,
    is_rule,
    read_weights,
    resolve_weights,
    standardize_rows,
    to_libpysal,
    warn_islands,
)

__all__ = [
    "FittedModel",
    "Layout",
    "Locations",
    "Neighbors",
    "Table",
    "align_rows",
    "arguments",
    "as_frame",
    "as_index",
    "as_labels",
    "as_matrix",
    "as_modelled",
    "check_flag",
    "check_gram",
    "check_independent",
    "check_integer",
    "check_number",
    "check_option",
    "check_regression",
    "column_basis",
    "column_names",
    "dates",
    "examine",
    "examine_new",
    "feature_names",
    "find_labels",
    "fit_clone",
    "frame_or_ids",
    "from_spreg",
    "is_integer",
    "is_model",
    "is_past_only",
    "is_rule",
    "is_spreg_model",
    "lag_new_rows",
    "link_new_rows",
    "list_some",
    "make_generator",
    "match_training_rows",
    "modelled_rows",
    "nearest",
    "nearest_with_ties",
    "pick_columns",
    "random_folds",
    "read_levels",
    "read_links",
    "read_new",
    "read_points",
    "read_precision",
    "read_training",
    "read_vector",
    "read_weights",
    "resolve_weights",
    "rule_columns",
    "slope_basis",
    "standardize_rows",
    "to_libpysal",
    "voronoi_neighbors",
    "warn_islands",
    "with_constant",
]
