"""The paper's three modules, joined by `loop`: `choice`, `traffic` and `_parts.demand`.

All of it is compiled functions over the plain records of `layout`. The single environment, the
vector environment and the tuners call the same functions.
"""
