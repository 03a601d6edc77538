"""The plots that several analyses share. They are imported on first use, as matplotlib is slow."""
