"""The driver: starts, strategies, working sets, components and checkpoints."""
