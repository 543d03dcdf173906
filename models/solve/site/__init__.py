"""One site on its own: its pools of spots, its answer to prices, and the sizes at its meter."""
