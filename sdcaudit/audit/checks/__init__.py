"""The checks of a policy, a file each. `audit.policy` lists them."""
