"""One request from start to end: its set-up, components, paths, folds, checkpoints and notices."""
