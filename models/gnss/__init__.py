"""Where the GPS satellites are and what their clocks read."""
