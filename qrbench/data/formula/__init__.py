"""From a formula and typed columns to a design matrix.

parsing      the text, as terms whose factors are expressions
expressions  the value of an expression in some rows
evaluation   the walk over an expression's code
functions    what an expression may call
coding       the columns that each term gets
encoder      those columns, learned once and applied to any rows
tabular      the encoder for methods that take factors and missing values as they are
library      all that is taken from formulaic
"""

from qrbench.data.formula.library import FormulaDesign  # noqa: F401  (release 7828675's pickles look for it here)
