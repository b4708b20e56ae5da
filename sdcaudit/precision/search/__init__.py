"""The search for the family of analyses whose standard errors go most wrong, and for the estimates that move most."""
