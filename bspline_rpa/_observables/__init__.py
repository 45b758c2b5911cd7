"""What is read from a solved response problem."""
