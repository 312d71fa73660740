"""Untrusted search: floating-point candidates, and the witnesses that the checker needs."""
