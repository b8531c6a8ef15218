"""Files in, batches of arrays out."""
