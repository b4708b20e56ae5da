"""Features: the linearized scores of the figures that blind replicates steer, made from released values alone."""
