"""Users' code: loading it, packing it for other processes, and watching what it reads."""
