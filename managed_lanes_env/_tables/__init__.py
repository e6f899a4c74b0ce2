"""The one reader of users' tables. It reads what a file says, or names what is ambiguous.

`source` gets a file's bytes, `text` and `workbook` turn them into rows, `table` finds the header,
`times` finds its time columns, and `numbers`, `clocks` and `dates` read the cells.
"""
