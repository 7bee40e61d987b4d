"""A plant test that designs itself as it goes, and stops when the model is good."""
