"""Users' files, in other programs' formats: tables, grids and SEG-Y traces.

A reader gives SI units and our names, or refuses the file with an InputError that names the line and the cause.
The libraries that a format needs are imported only when it is used.
"""
