"""The simulator: `arrivals` and `choice` each minute and `traffic` each step, joined by `loop`.

All of it is compiled functions over the plain records of `layout`, one day at a time. So a day has
the same bits alone, in a batch and in any thread.
"""
