"""Large models as their users have them, and algorithms that keep them sparse."""
