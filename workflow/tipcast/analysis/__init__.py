"""The steps of a study as functions from datasets to datasets."""
