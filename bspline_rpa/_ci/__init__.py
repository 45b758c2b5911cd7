"""The states of a complete active space, and the products with operators among them."""
