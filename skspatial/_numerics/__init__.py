"""Arithmetic that several packages need, on plain arrays.

``projection`` takes values off a design, and ``outliers`` has the one rule for a value
that is far from the rest. ``counts`` has the laws of counts and of successes, and
``count_fits`` fits them.
"""
