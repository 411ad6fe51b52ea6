"""The run: scenes, GPS, state and the loop. No files and no terminal."""
