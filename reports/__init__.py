"""What is shown and how it is worded. It adds nothing up, and prints nothing."""
