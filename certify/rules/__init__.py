"""The proof rules. Each `check_<rule>` returns only if its conclusion holds; proofs/<rule>.md says why."""
