"""The verdict on a reduced model, and the search for the smallest that is trusted."""
