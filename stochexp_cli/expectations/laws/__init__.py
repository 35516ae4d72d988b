"""The law of the state at a time, found once, from which any mean is a quadrature."""
