"""Layers and exports for GIS programs."""
