"""Gain, tube shape, multipliers, terminal sets and cost bound: loops that solve blocks."""
