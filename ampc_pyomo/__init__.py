"""Robust adaptive tube MPC, written as Pyomo blocks."""
