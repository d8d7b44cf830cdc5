"""The single checks and cautions that checks.py gathers."""
