"""The twin stacked LSTM of Zheng."""
