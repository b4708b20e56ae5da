"""Writing a release with the values as the input stored them, and checking the written file."""
