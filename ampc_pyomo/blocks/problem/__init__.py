"""Problem P: one block, assembled from a prediction, a tube, a terminal condition and a cost."""
