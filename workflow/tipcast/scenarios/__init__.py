"""What is asked of a tipping experiment, small or large: maps, switching and early warning."""
