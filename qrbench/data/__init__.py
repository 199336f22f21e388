"""Where rows come from: simulation models, the papers' data sets, and users' files."""
