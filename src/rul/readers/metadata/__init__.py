"""What is known about each cell beside its cycles: its design, chemistry, temperature and so on."""
