"""Whether a job's error bars mean what they say: invert simulated picks of known truths, and count."""
