"""What the estimators' reports share.

``summary`` lays a report out as text and as HTML. ``place_names`` names groups of rows
after their places, and ``ground`` finds the land that they stand on.
"""
