"""What a book's large borrowers add to its risk: indices, limits and the loss distribution."""
