"""Type names shared by the solvers. The constrained ones are checked where options come in."""

from typing import Annotated, Any

from annotated_types import Ge, Gt, Lt

Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Fraction = Annotated[float, Gt(0), Lt(1)]
Count = Annotated[int, Ge(1)]
Start = Any  # an earlier linear fit, or its coefficients with the intercept first

EPSILON = 2.220446049250313e-16
