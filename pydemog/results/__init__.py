"""Fits as files and folders: results, groups of fits, and exchange with a CmdStan that the user runs."""
