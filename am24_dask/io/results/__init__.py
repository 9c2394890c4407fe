"""What is done with a result: its files, its scores on new data, and its exports."""
