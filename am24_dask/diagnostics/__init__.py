"""What a component may really be: chance, junk, or a repeat of the others."""
