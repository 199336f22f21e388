"""`model: equations`: a simulation that is written as in its paper, and whose truth is derived.

section     the keys of the config
syntax      an equation's text as a tree, in which only arithmetic and the listed functions can occur
values      what an equation can stand for: a number, a list, columns or a factor
functions   the functions that are not random
generators  the functions that draw
evaluation  a tree's value
system      all the equations in order, for one replication
trial       some rows to check the equations on
truth       the true quantiles and slopes
source      the draws that a run asks for
"""
