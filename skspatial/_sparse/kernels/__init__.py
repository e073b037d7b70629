"""The compiled work of ``FixedPattern``.

``tree`` improves the order of elimination. ``lu`` finds the pattern of the factors, and
factors, solves and inverts on it. ``sandwich`` does the same on the small blocks that
``blocks`` defines, which gives derivatives and products of inverses.

The kernels are cached under a digest of this folder, so it holds nothing else.
"""
