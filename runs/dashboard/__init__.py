"""A live page on which to step a model."""
