"""Building a dataset and fitting a model to it."""
