"""The navigation satellites: their numbers and signals, where they are and what their clocks read."""
