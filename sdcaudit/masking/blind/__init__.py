"""Blind replicates: the design covariance of the released variables, noise, and no clusters. Start at method.py.

The files follow docs/methods/blind.md:

- features/: the linearized scores of the figures, and their matrix.
- figures/: what is steered, in which order, and what is held back.
- covariance.py and lower_bounds.py: the `Targets`, which are all that the replicates learn of the design.
- core.py, noise.py, construction.py and matching.py: from the targets to the replicates.
- series/: releases that follow earlier ones.
"""
