"""What is settled before Stan samples: where to start, and how finely to carry out its sums."""
