"""The workbench's screens. Each has a `view`, which gathers what its template shows, and the actions of its forms."""
