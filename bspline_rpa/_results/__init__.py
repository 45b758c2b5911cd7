"""What every public calculation shares: its setting, the record of its call, and the form of its result."""
