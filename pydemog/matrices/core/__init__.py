"""The NumPy core. Matrices are stacked as (matrix, to, from), and an undefined value is a silent NaN."""
