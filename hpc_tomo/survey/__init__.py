"""Making picks: synthetic surveys."""
