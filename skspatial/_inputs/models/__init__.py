"""What a fitted model is, and how the tests come by one.

``examine`` takes the y of a test: values, a fitted model, or the response of the test's
``estimator=``. An adapter (``from_spreg``, ``from_statsmodels``, ``from_mgwr`` or
``from_sklearn``) turns it into a ``FittedModel``, which is then put in the
order of X. Our own regressors describe themselves. The tests read nothing else.
For ``compare``, the same adapters list a model's parameters as ``estimates``.

Counts and classes come through ``examine_counts``, by ``counts`` and ``from_glm``, as a
``CountModel``.

An adapter claims a structure only for the classes in ``listed``. It gives any other
model's own residuals as plain values, or refuses the model by name.

``inner`` fits and calls an estimator that one of ours holds, and ``folds`` does so on
parts of the rows.

Words
-----
innovations
    The errors that a model takes to be independent and of one variance: its residuals,
    after any spatial filter or weighting.
design
    The regressors, weighted as the innovations are. A test allows for what fitting them
    took out of the errors.
inner estimator
    The ``estimator=`` of a test or of ``LocalIntervals``.
"""
