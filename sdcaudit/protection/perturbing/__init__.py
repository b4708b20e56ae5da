"""Protections that put other values in the place of true ones. Each is a `Perturbation`, and all are applied alike."""
