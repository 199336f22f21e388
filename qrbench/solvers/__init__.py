"""The algorithms, one a file: a checked `Problem` goes in and a `Fit` comes out."""
