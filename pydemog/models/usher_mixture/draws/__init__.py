"""Draws of the groups' rates: relabelled from Stan's, or drawn in closed form, and then laid out for the fit."""
