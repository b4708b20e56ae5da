"""What is recovered without the truth: clusters, strata, calibration and the method."""
