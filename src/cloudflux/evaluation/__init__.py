"""Cross-validation at towers, and the uncertainty that is measured by it."""
