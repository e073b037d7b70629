"""The warnings that code may want to recognise, by their class."""

__all__ = ["BiasWarning"]


class BiasWarning(UserWarning):
    """Maximum likelihood is biased here, since the design uses up many of the rows.

    ``ClusterRegression(reml=True)`` allows for that.
    """
