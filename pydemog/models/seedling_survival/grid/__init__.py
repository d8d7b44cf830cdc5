"""The exact posterior of the two survivals on a grid, where every new seedling is taken to be known."""
