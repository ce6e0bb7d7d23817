"""The job file, typed and validated. Each module holds the keys of one subject; `reading.Job` joins them."""
