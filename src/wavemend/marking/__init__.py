"""What is missing: one set of rules, applied to any window of any image."""
