"""A nonlinear plant, linearised along its plan at each step, with a sampled look-ahead over all that is uncertain."""
