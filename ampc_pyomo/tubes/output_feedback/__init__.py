"""The vector tube on the state and an observer's error, for few or noisy sensors and for loads."""
