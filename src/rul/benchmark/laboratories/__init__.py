"""How well lives are forecast in laboratories that were left out of the training."""
