"""`compare`: pair the loans of two runs, and weigh each change between them."""
