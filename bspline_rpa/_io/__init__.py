"""Tables, JSON, CSV and the progress display."""
