"""The fit stage: sampling the grids at the towers, cross-validating, and saving the model."""
