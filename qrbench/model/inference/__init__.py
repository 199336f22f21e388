"""Standard errors and intervals for an unpenalised linear fit, and when not to trust them."""
