"""An intruder who predicts each hidden value from all that is released."""
