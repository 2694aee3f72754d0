"""Figures in matplotlib and pgfplots, which share one table of styles."""
