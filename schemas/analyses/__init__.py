"""What an analysis gives, and the declarations of the tables that each one keeps."""
