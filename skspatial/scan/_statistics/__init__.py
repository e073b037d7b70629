"""The statistics that a scan can use, each as an object in a file of its own.

A ``Statistic`` (``base``) turns values into a sample that can draw its own null, says
how windows are scored and what a cluster's contrast is, and gives the reports their
words. ``mean`` and ``variance`` are those of the papers, and share the permutations of
``plain``. ``robust`` has both robust ones, on the errors that ``fitting`` estimates.
``slope`` builds on those, and ``count`` and ``cases`` are Kulldorff's. ``effects``
corrects a contrast for the search. The rest of the package asks the object, and
never which one it has.

To *project* values off a design is to replace them by their residuals on it.
"""

from skspatial.scan._statistics.base import Data, Statistic
from skspatial.scan._statistics.cases import Cases
from skspatial.scan._statistics.count import Counts
from skspatial.scan._statistics.mean import Mean
from skspatial.scan._statistics.robust import RobustMean, RobustVariance
from skspatial.scan._statistics.variance import Variance
