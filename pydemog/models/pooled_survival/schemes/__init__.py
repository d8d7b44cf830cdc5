"""The pooling schemes: which of them suit the data, and the labelled draws of each."""
