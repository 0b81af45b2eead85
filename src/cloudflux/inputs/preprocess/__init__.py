"""Inputs that are computed from others: filtered, calibrated, downscaled or at an overpass."""
