"""Regridding: the weights from a source's cells to the job's, and applying them."""
