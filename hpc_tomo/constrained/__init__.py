"""What constraints mean for a whole job: its scenarios, its posterior and its results."""
