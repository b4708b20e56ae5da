"""Setup files and codebooks, which say where a fixed-width file's columns lie. They are parsed, never run."""
