"""What a release holds, as a review board asks it: every column, identifiers, named areas and top codes."""
