"""The `Model`: the surveys with everything that is assumed of them, and the priors that follow."""
