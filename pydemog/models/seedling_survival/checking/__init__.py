"""What the checks are made of: statistics of the counts, plain counting, cautions and advice."""
