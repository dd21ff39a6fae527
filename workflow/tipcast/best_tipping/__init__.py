"""The method `best` for tipping: a model along the whole drift, verified on its paths."""
