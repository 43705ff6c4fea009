"""One file for each solver that takes a program as matrices."""
