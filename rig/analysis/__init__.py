"""Fit, compare, diagnose and tune: arrays in, result objects out."""
