"""The paper's test of whether some features change the predictions."""
