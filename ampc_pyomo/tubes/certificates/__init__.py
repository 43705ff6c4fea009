"""What the tubes' certificates share.

These modules and each tube's ``certificate.py`` use NumPy and SciPy alone. They read the design's arrays and import
none of the code that made them, so that a mistake there is not repeated here.
"""
