"""`cosim place`: how many stations a road needs, and where."""
