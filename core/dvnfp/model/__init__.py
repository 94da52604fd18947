"""The paper's model (sections III and IV), in integers so that sums return to exactly zero."""
