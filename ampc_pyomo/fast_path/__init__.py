"""From the block of problem P to a small QP, and back."""
