"""Which row is which.

``identity`` pairs the rows of X with those of y, of weights or of a fitted model, and
``evidence`` says when a pairing by position looks wrong. ``recognition`` finds training
rows among those passed to ``predict``, so that none becomes its own neighbour. It
looks for them at the places and dates that ``sites`` matches. ``crowds`` deals out
the rows that share a place.

*Real labels* name rows. A missing index, a repeated one and the row numbers 0 to n-1 do
not.
"""
