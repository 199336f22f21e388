"""`model: equations`: a simulation that is written as in its paper, and whose truth is derived.

section     the keys of the config
syntax      an equation's text as a tree, in which only arithmetic and the listed functions can occur
values      what an equation can stand for: a number, a list, columns or a factor
functions   the functions that are not random
generators  the functions that draw
evaluation  a tree's value
system      all the equations in order, for one replication
predictors  the variables that methods get
dependence  which variables move with a predictor
trial       some rows to check the equations on
quantiles   the true quantiles
slopes      the true slopes
source      the draws that a run asks for
"""
