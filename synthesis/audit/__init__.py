"""The search behind `audit`: a proof of someone else's claim, a counterexample to it, or a repair."""
