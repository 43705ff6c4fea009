"""Solver profiles, plugins, reformulations and export."""
