"""The model of Göçmen, Phillips and van Ryzin (2015).

Its three modules are `demand`, `choice` and `traffic`, and `loop` runs them each minute. It calls
`demand` and `choice` for one day at a time, and then `traffic.drive` for a *pack* of four days at
once, with vector instructions. A single environment is a pack with one day in it.

In `traffic`, a value such as `queue` has a number for each day of the pack, and `d` picks one day.
`load` and `store` read and write a field of a record. `where` takes the place of `if`, and `some`
and `every` ask about the whole pack. A day's result never depends on the other days of its pack.

`closures` adds incidents, `sensors` writes the observation, and `episode` has the functions that
Python calls. `layout`, `records`, `cohorts`, `packs` and `prefetching` store and fetch the numbers.
"""
