"""From draws of the parameters to a fit's variables, replicated data and projections."""
