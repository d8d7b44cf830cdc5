"""The rates of each census: the model that gives them, their draws under labels, and counts replicated from them."""
