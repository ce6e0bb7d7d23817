"""The Gaussian posterior about the final model.

`spectrum` finds the resolved space, `sampling` makes models of what the `samplers` draw, and `checks` test what they
assume. `macros` gives exact variances of linear functions of the model.
"""
