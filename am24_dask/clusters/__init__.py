"""Starting clusters, keeping matrices on them, and the page in their dashboard."""
