"""The processes of a running plant, and the channel between them."""
