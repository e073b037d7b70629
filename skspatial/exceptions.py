"""The warnings and errors that code may want to recognise, by their class.

Any other warning of ours is a plain ``UserWarning``, or scikit-learn's
``ConvergenceWarning``. Any other refusal of input is a plain ``ValueError``.
"""


class DataWarning(UserWarning):
    """Some rows can be read, and are probably wrong, as a stray date is."""


class LocationWarning(DataWarning):
    """Some rows lie far from the rest, or far from the rows of the fit."""


class ScanWarning(UserWarning):
    """A scan could test nothing, or its counts break its assumptions."""


class DroppedTermWarning(UserWarning):
    """A term of a model repeats the others, and is left out."""


class NotEstimableError(ValueError):
    """The input is sound, but these rows are too few or too alike for what was asked.

    Parameters
    ----------
    message : str
    reason : str, default="too few rows"
        The cause in a few words, for a table of tests.
    """

    def __init__(self, message: str, reason: str = "too few rows") -> None:
        super().__init__(message)
        self.reason = reason
