"""Features of the discharge curves on a voltage grid."""
