"""A user's table of sites: reading it from any kind of file, and placing it in the traffic's metres."""
