"""The experiments of "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks"."""
