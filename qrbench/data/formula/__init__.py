"""From a formula and typed columns to a design matrix.

parsing      the text, as terms whose factors are expressions
expressions  evaluating one on some rows, with the statistics of the training rows
functions    what an expression may call
encoder      the columns of the terms, learned once and applied to any rows
library      all that is taken from formulaic
"""

from qrbench.data.formula.library import FormulaDesign  # noqa: F401  (release 7828675's pickles look for it here)
