"""Which figures blind replicates steer. Start at priorities.py."""
