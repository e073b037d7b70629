"""Turn frames, weights and fitted models into plain arrays, or a clear error.

The other packages import from here, and not from the folders below.

In ``fit``, an estimator reads X with ``read_training``. That gives a ``Table`` of rows
and the ``Layout`` of their columns. The table gives the features and y, and with ``w``
it gives the links (``resolve_weights``). A test passes its y to ``examine``, which
gives a ``FittedModel``. The estimator keeps the layout and ``Table.remember()``.

An outer estimator gives an inner one of ours ``Table.hand_on(X)`` in place of X. The
rows are then warned of once, and links and windows are built once.

In ``predict``, ``read_new`` reads X by that layout, and ``link_new_rows`` or
``lag_new_rows`` relates the new rows to the remembered ones.

=============  ===============================================================
``tables``     X and y: containers, columns, categories and labels
``places``     Locations, and which lie near each other
``dates``      Dates, local clocks and calendars
``rows``       Which row is which, between X and y, weights or an earlier fit
``weights``    Any ``w=`` as links, among training rows and from new rows
``models``     Fitted models of other libraries, and our own
``rule``       The public class ``Neighbors``
``parameters`` Checks on single arguments
=============  ===============================================================

A *label* is a value of an index or of a category, or a column's name. *Links* are a
sparse matrix with a row for each row and a column for each training row, not yet
standardised. An *island* is a row without links.
"""

from skspatial._inputs import dates
from skspatial._inputs.models.estimates import Estimates, Role, from_params
from skspatial._inputs.models.examine import (
    describe_model,
    examine,
    examine_counts,
    examine_new,
    is_model,
    is_of_counts,
    read_estimates,
)
from skspatial._inputs.models.fitted import (
    CountModel,
    Examined,
    FittedModel,
    LinearModel,
    PanelModel,
    SpatialModel,
    groups_of,
    links_of,
    name_tested_weights,
)
from skspatial._inputs.models.folds import random_folds
from skspatial._inputs.models.from_spreg import from_spreg, is_spreg_model
from skspatial._inputs.models.inner import Inner, fit_clone, inner_locations
from skspatial._inputs.parameters import (
    check_flag,
    check_integer,
    check_number,
    check_option,
    is_integer,
    make_generator,
)
from skspatial._inputs.places.links import nearest, standardize_rows
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.places.reading import read_points
from skspatial._inputs.places.voronoi import voronoi_neighbors
from skspatial._inputs.rows.crowds import with_teams
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.rows.own_sales import (
    find_own_sales,
    match_training_rows,
    number_homes,
)
from skspatial._inputs.rule import Neighbors, is_past_only, rule_columns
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
from skspatial._inputs.tables.rates import refuse_rates
from skspatial._inputs.tables.reading import read_new, read_training
from skspatial._inputs.tables.table import AlreadyRead, Table, read_vector
from skspatial._inputs.weights.fixed import read_weights
from skspatial._inputs.weights.new_rows import lag_new_rows, link_new_rows
from skspatial._inputs.weights.resolve import (
    as_modelled,
    check_regression,
    frame_or_ids,
    modelled_rows,
    read_links,
    read_precision,
    resolve_weights,
    to_libpysal,
    warn_islands,
)
from skspatial._inputs.weights.rules import is_rule, name_weights, or_default
