"""What the tubes on state-space plants share: u = Kx + v, the prediction, the cost and learning."""
