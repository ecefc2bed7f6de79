"""`relnav reprocess`: final products for a long span, straight from the files, on many cores or on a cluster."""
