"""The job file, typed and validated. Each module holds the keys of one subject; `reading.Job` joins them.

A class named ...Spec is one TOML table, and one named ...Keys is a part of the job's top level. The docstring below
each key is its entry in the manual's reference.
"""
