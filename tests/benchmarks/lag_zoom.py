"""Time ZoomSLM() in whichever release is on the path. ``lag.released`` runs this."""

import pickle
import sys
import time
from pathlib import Path

import skspatial


def measure(X, y):
    model, taken = skspatial.ZoomSLM(), {}
    # About a metre away, so that no row is at a training site.
    elsewhere = X.set_geometry(X.translate(1e-5 if X.crs else 1, 0))

    def timed(step, method, *arguments):
        start = time.perf_counter()
        result = method(*arguments)
        taken[step] = time.perf_counter() - start
        return result

    model.fit(X[:300], y[:300]).predict(elsewhere[:300])  # compiles
    timed("fit", model.fit, X, y)
    predicted = timed("predict", model.predict, X)
    timed("predict elsewhere", model.predict, elsewhere)
    timed("predict one row", model.predict, elsewhere[:1])
    return taken, predicted


if __name__ == "__main__":
    cities = pickle.loads(Path(sys.argv[1]).read_bytes())
    results = {city: measure(*sales) for city, sales in cities.items()}
    Path(sys.argv[2]).write_bytes(
        pickle.dumps(results | {"package": skspatial.__file__})
    )
