"""The report: one self-contained HTML page, drawn from results.h5 and the summary alone.

`sections` say what is on it and `page` puts it together. Other commands' pages use the same `parts` and `figures`.
"""
