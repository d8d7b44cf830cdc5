"""Marked individuals: their table, the life cycle that it allows, the posterior of its rates, and its checks.

`marked` reads individuals that were followed over several years.
"""
