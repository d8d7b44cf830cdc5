"""What a fit is assembled from: one model's checked results, and their comparison with its alternatives."""
