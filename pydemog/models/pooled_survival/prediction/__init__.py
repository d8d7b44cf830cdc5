"""What a fit predicts: for its own plots, for held-out ones and for new groups."""
