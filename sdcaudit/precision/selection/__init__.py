"""Which statistics and domains a release is judged on, and which of them its masking steered."""
