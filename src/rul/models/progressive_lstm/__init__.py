"""The progressive LSTM of Bak et al."""
