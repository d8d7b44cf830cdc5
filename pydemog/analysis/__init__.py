"""The work of `pydemog analyse`: from files to a matrix, its analyses, and their summary and report."""
