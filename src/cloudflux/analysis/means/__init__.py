"""Means over time and over regions, and their uncertainty."""
