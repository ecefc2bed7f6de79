"""Predictions from an output folder."""
