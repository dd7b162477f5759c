"""Conjugate gradients, FISTA and ADMM. They know data terms and priors, and no physics."""
