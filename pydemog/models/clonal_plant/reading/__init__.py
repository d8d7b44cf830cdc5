"""From the tables of ramets and of totals to a checked study."""
