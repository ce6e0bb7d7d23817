"""The report's sections. Each module has an ORDER and `build(run)`, which yields Sections; the page finds them.

A Section's `part` says whether it is of the answer, of the grounds for trusting that, or a check that is folded away.
ORDER holds within each part.

Several ranks run every `build`, so it should leave the drawing, and any large reading, to its Plots and Viewers.
"""
