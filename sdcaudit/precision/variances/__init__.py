"""The variances and degrees of freedom of many figures at once, under a design or under replicates."""
