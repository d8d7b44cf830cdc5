"""What a release promises: its Python names, commands, Stan programs and output files, as plain data."""
