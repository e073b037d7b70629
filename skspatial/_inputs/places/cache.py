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

_CACHES: dict[tuple[int, int, bool], dict[str, Any]] = {}


def shared_cache(locations: Any) -> dict[str, Any]:
    """Return the cache of the first ``Locations`` that came with these very arrays."""
    key = id(locations.xy), id(locations.shapes), locations.geographic
    if key not in _CACHES:
        for array in (locations.xy, locations.shapes):
            if array is not None:
                weakref.finalize(array, _CACHES.pop, key, None)
    return _CACHES.setdefault(key, locations.cache)


def built_once(build: Callable[[Any], Built]) -> Callable[[Any], Built]:
    """Keep the result of a function of ``Locations`` in their cache.

    The result must not refer to their arrays, which would then never be freed.
    """

    @wraps(build)
    def look_up(locations: Any) -> Built:
        name = build.__qualname__
        if name not in locations.cache:
            locations.cache[name] = build(locations)
        return locations.cache[name]

    return look_up
