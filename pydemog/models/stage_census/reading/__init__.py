"""From a sheet to counts by environment: stages, fates, gaps and births."""
