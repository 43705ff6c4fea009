"""Estimators and the parameter sets that they learn."""
