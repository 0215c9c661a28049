"""What `notebooks/report.ipynb` is made of: its inputs, its analysis, its sections and its files."""
