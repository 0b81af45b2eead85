"""The map stage: predicting each tile and time block, and writing it to the store."""
