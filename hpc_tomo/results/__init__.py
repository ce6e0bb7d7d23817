"""What a run writes: the output folder, the tree of arrays in results.h5, the summary and the checkpoints.

These formats are promised to open in every later release. Users' own formats are in `files`.
"""
