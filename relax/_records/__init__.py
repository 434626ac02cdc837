"""What was asked for and what was used, as typed records, and the upgrade steps of old files."""
