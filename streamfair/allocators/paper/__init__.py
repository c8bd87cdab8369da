"""The algorithms of Mingwei Yang, "Fairly Allocating (Contiguous) Dynamic Indivisible Items with
Few Adjustments", and those built from its procedures. See docs/allocators.md.
"""
