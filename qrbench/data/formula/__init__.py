"""From a formula and typed columns to a design matrix.

parsing      the text, as terms whose factors are expressions
expressions  one of those on some rows, with `evaluation`
functions    what an expression may call
coding       the columns that each term gets
encoder      those columns, learned once and applied to any rows
library      all that is taken from formulaic
"""

from qrbench.data.formula.library import FormulaDesign  # noqa: F401  (release 7828675's pickles look for it here)
