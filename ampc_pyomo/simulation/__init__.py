"""The closed loop, and the figures that judge it."""
