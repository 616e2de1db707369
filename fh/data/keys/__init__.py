"""Noise values as people publish them: their files, spellings and conventions."""
