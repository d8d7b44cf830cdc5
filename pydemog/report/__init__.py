"""The HTML report (`page`) and the plot style that all models share (`style`)."""
