"""Two-point rays, by Fermat's principle: first arrivals and reflections from interfaces.

`two_point` is the way in. A first path comes from `shortest` on a `graph`, or from straight `routes`. `bending` then
takes it to the least time by Newton's method, with derivatives from `fermat` and within the layers' `limits`.
"""
