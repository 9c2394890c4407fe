"""Upper bounds on the objective, and the branching that proves an answer optimal."""
