"""What the kinds of standard error share: the sample, covariance matrices, diagnostics and the outcome."""
