"""What a running mission may change: its spacecraft and its burns."""
