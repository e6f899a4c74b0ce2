"""The one reader of users' tables. It reads what a file says, or names what is ambiguous.

`formats` turns a file into rows, and `table` finds the header. `times` and `intervals` find the
columns of times. `numbers`, `clocks` and `dates` read the cells. `schedule` and `toll_table` read
tolls by time and by traffic, and `trips` reads a corridor's demand.
"""
