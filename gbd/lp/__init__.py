"""Linear programs: the solver, and what their duals prove."""
