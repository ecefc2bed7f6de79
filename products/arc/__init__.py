"""From the records of one arc to its published product."""
