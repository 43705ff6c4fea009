"""Figures of runs and comparisons. They need no display, and leave pyplot's state alone."""
