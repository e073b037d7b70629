"""Checks on arguments. Each takes the parameter's name and its value."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np


def is_integer(value: Any) -> bool:
    """Tell Python and NumPy integers from everything else, booleans included."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, minimum: int = 0) -> int:
    """Return ``value`` as an int of at least ``minimum``."""
    if not is_integer(value) or value < minimum:
        raise ValueError(
            f"{name} must be an integer of at least {minimum}, not {value!r}."
        )
    return int(value)


def check_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    include_low: bool = False,
) -> float:
    """Return ``value`` as a finite float above ``low`` and below ``high``."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (include_low and number == low):
            return number
    bracket = "[" if include_low else "("
    interval = f"{bracket}{low:g}, {high:g})"
    raise ValueError(f"{name} must be a number in {interval}, not {value!r}.")


def check_option(name: str, value: Any, options: Sequence[str | None]) -> None:
    """Check that ``value`` is one of ``options``."""
    # An array cannot be looked for in a list, so the type comes first.
    if not isinstance(value, str | None) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a generator from None, a seed, a ``RandomState`` or a ``Generator``."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_integer("random_state", random_state))
