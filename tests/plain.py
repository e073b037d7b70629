"""The scans of the papers and of SaTScan."""

from functools import partial

from skspatial import NormalScan, VarianceScan

PlainMeanScan = partial(NormalScan, robust=False, secondary="iterative")
PlainVarianceScan = partial(VarianceScan, robust=False, secondary="iterative")
