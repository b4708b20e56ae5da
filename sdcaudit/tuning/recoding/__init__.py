"""The search for the recoding and suppression of the keys that meets the policy at the least loss."""
