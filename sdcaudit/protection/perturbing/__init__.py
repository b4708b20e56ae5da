"""Protections that put other values in the place of true ones. Each is a `Method`, and all are applied alike."""
