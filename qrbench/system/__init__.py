"""What lies outside the process: files, the machine's limits, and users' code."""
