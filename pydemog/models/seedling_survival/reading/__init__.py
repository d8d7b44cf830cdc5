"""From a long or wide table, and the formulas, to checked counts with each census joined to the next."""
