"""How owners set prices, and the search for the cheapest placement at those prices."""
