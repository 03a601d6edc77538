"""A folder for each analysis, with its computation, its result, its text and its plot."""
