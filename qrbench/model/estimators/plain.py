"""A plain predictor: any method that names no other estimator, such as a forest, a peer or a user's own."""

from qrbench.model.estimators.base import Estimator

ESTIMATOR = Estimator()
