"""What a call asks for: its options, and the combinations of them that are refused. No data."""
