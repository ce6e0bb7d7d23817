"""Tables of picks and points. `reading.read_table` chooses the format, and the ranks each read a part.

Every format gives a `Sheet`, whose headings and units `conversion` then turns into ours.
"""
