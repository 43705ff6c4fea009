"""Ordinary MPC, with no tube."""
