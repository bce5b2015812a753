"""Results that are computed as they are viewed."""
