"""Plotly figures that several pages and the notebooks share."""
