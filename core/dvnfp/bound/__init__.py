"""How low a batch's costs could be: the optimum where that can be found, and otherwise a lower bound."""
