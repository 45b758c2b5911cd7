"""The command, scans, checks, and the files that hold whole results."""
