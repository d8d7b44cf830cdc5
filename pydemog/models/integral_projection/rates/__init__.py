"""The regressions, and the kernels that follow from their draws."""
