"""Calling functions in R, in one process that stays.

process   the R process, and the requests to it
values    Python's values as R's, and back
frames    a pandas frame as a data frame
code      a user's R script, as a method or a metric
server.R  R's side of the requests
values.R  R's side of the values
"""
