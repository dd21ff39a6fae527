"""What a trajectory or an ensemble shows: regime, exponent, statistics."""
