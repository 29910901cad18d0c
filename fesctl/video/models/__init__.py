"""Internal: Okusa and Kamakura's models of a walker's width and height. Equation numbers are theirs."""
