"""Direct identifiers: columns that name a person, or lead straight to one, without any matching on keys."""
