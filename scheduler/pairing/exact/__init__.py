"""The best set of disjoint pairs, found as a maximum-weight matching."""
