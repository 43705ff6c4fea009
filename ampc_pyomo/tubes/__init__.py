"""The ways to keep limits: one folder for each tube, behind the protocol in ``protocol.py``."""
