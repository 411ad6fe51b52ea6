"""One period in, its results out: GPS, prediction, decisions and credit. No files and no terminal."""
