"""What is made from a journal or an archive: arcs, joining, the report, comparison, calibration and reprocessing."""
