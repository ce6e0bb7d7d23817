"""The Gaussian posterior about the final model: its spectrum, samples of it, and a check that it is Gaussian."""
