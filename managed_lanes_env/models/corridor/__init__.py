"""The corridor model: kinematic waves, several entrances and tolls, and values of time.

`loop` runs `price_lock`, `choice` and `demand` each minute, and `traffic` each step. `episode` has
the functions that Python calls, and `sensors`, `sign_rows` and `info` write what they return.
`layout` explains how the road is stored, and `records` fills it in.
"""
