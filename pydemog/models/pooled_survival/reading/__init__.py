"""From a long table or a wide sheet to checked counts, with any doubts about how it was read."""
