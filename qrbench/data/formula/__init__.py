"""From a formula and typed columns to a design matrix.

parsing      the text, as terms whose factors are expressions
binding      an expression's names, matched to the data's columns
expressions  the value of an expression in some rows
evaluation   the walk over an expression's code
functions    what an expression may call
effects      the fixed effects after a |
shifts       lag(), lead() and diff()
serial       the parts of a term that look at other periods
lags         those parts as columns, in the order of time
lag_checks   warnings of lags that are probably not meant
coding       the columns that each term gets
encoder      those columns, learned once and applied to any rows
tabular      the encoder for methods that take factors and missing values as they are
library      all that is taken from formulaic
"""

from qrbench.data.formula.library import FormulaDesign  # noqa: F401  (release 7828675's pickles look for it here)
