"""Pickers: the time and slopes of locally coherent events on gathers, and γ on semblance panels."""
