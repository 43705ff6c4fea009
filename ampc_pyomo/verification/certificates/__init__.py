"""A controller's certificates, checked with NumPy and SciPy alone.

This package reads the design's arrays and imports none of the code that made them, so that a mistake there
is not repeated here.
"""
