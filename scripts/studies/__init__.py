"""The calibration study and the benchmark: the machinery, and one file of cases for each model."""
