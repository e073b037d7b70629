"""The compiled loops of a scan, in the order that data pass through them.

``distance`` (with ``sorting``) and ``hops`` write a *neighbour list* for each centre,
and ``lists`` edits those. ``scores`` finds the best window of each list for the
observed values. ``permute`` shuffles the values and rounds them to int16, ``nearby``
averages them for a robust scan, and ``sweep`` finds each permutation's best score, with
the vector instructions of ``lanes``.

neighbour list
    The rows about one centre from near to far. Its prefixes are that centre's windows.
    An *entry* is twice a row's number, plus one if a window may end there, which it may
    not between rows that are equally far.
bin
    What an entry stands for when it is scored: one row or, in a large window of the
    multiscale search, the rows of one cell in one period.
terms
    What is summed over a window: z, weight times z, z², or a count's excess. They have
    one *plane*, or a second for the precision weights.
lane
    One of the 32 permutations that a vector instruction handles at once. Together they
    are a *block*.
segment, level
    Sizes of windows are cut into segments, and scores into levels. For each pair,
    a statistic gives the sums between which no window reaches the level.

Indices in hot loops are cast to unsigned integers, which spares numba's check for a
negative index. An edit to any file in this folder compiles all its kernels anew.
"""
