"""The figures. Each is a table, and a function that draws nothing but that table."""
