"""Splits by cell, and the batches that training draws from them."""
