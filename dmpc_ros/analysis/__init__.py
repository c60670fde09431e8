"""Bags, metrics, plots and the report."""
