"""A, its packed copy and its sketch, behind one interface."""
