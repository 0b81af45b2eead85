"""What is done to an output after a run: verifying, pruning and registering it."""
