"""Lorenzen, Cannon and Allgöwer's tube of one shape, moved and scaled."""
