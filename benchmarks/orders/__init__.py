"""Learning the order: the best graph, the probabilities of directions, and their cost."""
