"""What cosim needs of the machine: child processes, signals and text files."""
