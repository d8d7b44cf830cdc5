"""What follows from a group's rates, however they were estimated: its matrix, attributes and forecast."""
