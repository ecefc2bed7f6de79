"""What `relnav calibrate` does and draws."""
