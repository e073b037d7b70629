"""Read X and y as tables of numbers and labels.

``frames`` turns any X into a pandas frame, and ``reading`` splits that into a ``Table``
of rows. In ``fit`` it also returns a ``Layout``, by which it reads the X of
``predict``. A table's ``features`` are floats, made by ``columns`` and ``categories``.
``labels`` says when two ids or levels are the same. ``text`` explains numbers that were
read as text, ``copies`` finds repeated rows, and ``rates`` a y that hides small counts.

An *extra* is a column that a parameter gives a *role*, such as "time" or "before". It
is never a feature.
"""
