"""Where the formation will be, how well that is known, and whether it is safe."""
