"""What is published, what is withheld, and the key between them."""
