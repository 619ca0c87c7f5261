"""The pretrained forecaster that `twin_lstm` and `progressive_lstm` share. No model of its own."""
