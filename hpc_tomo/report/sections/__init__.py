"""The report's sections. Each module has an ORDER and `build(run)`, which yields Sections; the page finds them.

Several ranks run every `build`, so it should leave the drawing, and any large reading, to its Plots.
"""
