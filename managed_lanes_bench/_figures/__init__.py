"""Drawing days and scores with matplotlib, for `plots` and for the report."""
