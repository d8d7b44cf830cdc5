"""What is worked out from the draws: the posterior's variables, predictions, forecasts and findings."""
