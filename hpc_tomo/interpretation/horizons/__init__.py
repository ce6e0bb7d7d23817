"""Horizons and interfaces as depth maps, by map migration in the final model and in each sample."""
