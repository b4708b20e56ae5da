"""The three measurements of a release: what it gives away of areas, of people, and what it costs."""
