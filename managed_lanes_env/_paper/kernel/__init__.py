"""The simulator: the paper's `demand`, `choice` and `traffic` modules, joined by `loop`.

All of it is compiled functions over the plain records of `layout`. The single environment, the
vector environment and the tuners call the same functions.
"""
