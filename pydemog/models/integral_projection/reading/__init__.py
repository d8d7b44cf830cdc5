"""From a table in any layout to one row for each individual and interval."""
