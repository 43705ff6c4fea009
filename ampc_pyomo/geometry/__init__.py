"""Polytopes and their vertices."""
