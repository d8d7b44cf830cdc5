"""The optimal germination fraction, and the table of seeds that adds it to a fit."""
