"""Fitting a matrix of transfer functions to a step test."""
