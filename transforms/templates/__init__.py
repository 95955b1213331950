"""COREP and Pillar 3 templates: each loan's entries in them, and their cells."""
