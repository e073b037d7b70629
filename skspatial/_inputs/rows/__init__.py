"""Which row is which.

``identity`` pairs the rows of X with those of y, of weights or of a fitted model, and
``evidence`` says when a pairing by position looks wrong. ``own_sales`` finds a home's
own sales among the training rows, so that its price never reaches its value. ``crowds``
deals out the rows that share a place.

*Real labels* name rows. A missing index, a repeated one and the row numbers 0 to n-1 do
not.
"""
