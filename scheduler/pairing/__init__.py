"""Schedulers that choose disjoint pairs for a whole period: the paper's, and the exact search."""
