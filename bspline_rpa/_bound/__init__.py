"""The public calculations below the threshold: ground states, lines, lifetimes and polarizabilities."""
