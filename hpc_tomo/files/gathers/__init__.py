"""Pre-stack surveys: many files of traces read as one, and where each trace was shot and recorded."""
