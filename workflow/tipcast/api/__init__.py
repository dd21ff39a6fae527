"""The public functions. They check their arguments, and take and return datasets."""
