"""Tests of what the error bars assume: linearity, the noise and the prior; and what the data resolve."""
