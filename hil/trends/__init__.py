"""Trend files, as people save them, read into records. `reading.read_trend` is the way in."""
