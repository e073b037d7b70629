"""``ExpansionSLM``: a lag model whose rho is expanded in coordinates or indicators.

``estimator`` reads X. ``terms`` makes the columns Q from the indicators. ``degrees``
has ``_core`` fit models of rising degree and tests them against each other, and
``drift`` lets the intercept and the slopes drift as rho does. ``report``
presents the chosen fit, and ``intervals`` gives its impacts' intervals.

indicator
    A column that rho depends on. By default the indicators are the two coordinates.
term
    A column of Q: the constant, a product of indicators, or a category's dummy.
recipe
    What is needed to make the same terms for new rows.
trend
    The same terms, added to the design, so that the intercept drifts as rho does.
"""

from skspatial.lag._expansion.estimator import ExpansionSLM
