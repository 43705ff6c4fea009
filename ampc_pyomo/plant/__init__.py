"""The uncertain plant, its limits, sampling, scaling and import from other model forms."""
