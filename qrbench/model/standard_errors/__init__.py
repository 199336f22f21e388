"""The kinds of standard error, a file each. An estimator declares those that hold for it."""
