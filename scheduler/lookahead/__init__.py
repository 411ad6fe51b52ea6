"""The scheduler that plans across periods and cells. It uses only the public `Network`."""
