"""What analysts get with a release: variance.json, a README with a script for each package, and the codebook."""
