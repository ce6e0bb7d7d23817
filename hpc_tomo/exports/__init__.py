"""Results in other programs' formats: SEG-Y, surface maps, VTK and CSV.

`items` finds what a results file holds, and `writing.export` chooses the writer by the output's suffix.
"""
