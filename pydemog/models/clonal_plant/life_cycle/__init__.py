"""What given parameters imply: the vital rates, a simulated year, and the projection model."""
