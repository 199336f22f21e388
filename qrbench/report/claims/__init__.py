"""`qrbench claims`: verdicts on a config's claims, a paper's or a user's own."""
