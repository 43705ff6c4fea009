"""The guarantee ``look_ahead`` for state-space plants."""
