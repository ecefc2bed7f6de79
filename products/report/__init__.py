"""report.html: one file with no scripts and no links, whose plots are inline SVG."""
