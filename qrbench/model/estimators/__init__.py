"""The kinds of model, a file each. A method names its file as `estimator`, and the file defines `ESTIMATOR`."""
