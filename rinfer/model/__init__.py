"""The fitted model, its stages and its regrown forest.

Here "the paper" is Mentch and Hooker (2016). There are n rows and m trees, each grown on k rows. A
unit is a group if the data have groups, and otherwise a row.
"""
