"""From positions to bits: path losses give power, shares give rates, and a relay rule gives bits."""
