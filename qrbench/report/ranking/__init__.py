"""`qrbench rank`: a study, or several, summed up in one row for each method."""
