"""``SpregRegressor``: spreg's models as scikit-learn regressors.

``estimator`` reads X and the weights. ``calling`` runs spreg quietly, in the units that
``units`` chooses, and ``units`` then puts spreg's model back in the user's. ``report``
reads the parameters, the impacts and the summary off that model.

betas
    spreg's estimates, in its order: the intercept, the slopes of X, those of each lag
    of X, and then any rho and lambda.
SLX
    spreg's name for the lags of X: WX, WWX and so on, up to ``slx_lags``.
"""

from skspatial.workflow._spreg.estimator import SpregRegressor
