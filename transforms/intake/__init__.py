"""What a file's headers and cells mean, and the doubts that only its layout can resolve."""
