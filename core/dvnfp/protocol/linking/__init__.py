"""What a satellite believes of the others, and how its messages reach them."""
