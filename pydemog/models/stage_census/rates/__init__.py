"""From the draws to matrices: those of the studied years and sites, of new years, and of scenarios."""
