"""Finding a model with the classes or couplings wanted."""
