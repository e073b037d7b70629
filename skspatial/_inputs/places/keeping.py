"""Keep what was built from a fit's locations, such as trees, outside the estimator.

A pickle may hold only plain values, and ``predict`` may not change an estimator. So
these things are filed under the array of coordinates that the estimator holds, and go
when it does. An estimator that was unpickled builds each again when it is first needed.
"""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Built = TypeVar("Built")

_STORES: dict[tuple[int, int, bool], dict[str, Any]] = {}


def shared_store(locations: Any) -> dict[str, Any]:
    """Return the store of the first ``Locations`` that came with these very arrays."""
    key = id(locations.xy), id(locations.shapes), locations.geographic
    if key not in _STORES:
        for array in (locations.xy, locations.shapes):
            if array is not None:
                weakref.finalize(array, _STORES.pop, key, None)
    return _STORES.setdefault(key, locations.built)


def built_once(build: Callable[[Any], Built]) -> Callable[[Any], Built]:
    """Keep the result of a function of ``Locations`` in their store.

    The result must not refer to their arrays, which would then never be freed.
    """

    @wraps(build)
    def look_up(locations: Any) -> Built:
        if build.__qualname__ not in locations.built:
            locations.built[build.__qualname__] = build(locations)
        return locations.built[build.__qualname__]

    return look_up
