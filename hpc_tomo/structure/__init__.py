"""From samples of the model to error bars on fields, picks and horizons."""
