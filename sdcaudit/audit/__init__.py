"""From a plan and its input to a verdict: the stages, their memory, and the policy."""
