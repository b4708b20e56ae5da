"""Filling blank keys with draws from a latent-class model with structural zeros."""
