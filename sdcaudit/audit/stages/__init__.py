"""The stages from an input to the figures of its release. Each declares what it reads of the plan."""
