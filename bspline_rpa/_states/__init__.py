"""Ground states and levels: their theories, the search for them, their names, and what all results share."""
