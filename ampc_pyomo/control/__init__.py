"""The controller, and methods as combinations of parts."""
