"""How light and heat shift levels and the lines between them."""
