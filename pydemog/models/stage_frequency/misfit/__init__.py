"""The ways in which surveys can contradict the model. checks.py collects them."""
