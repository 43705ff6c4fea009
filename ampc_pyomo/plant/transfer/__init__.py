"""Plants given as a matrix of transfer functions with dead time."""
