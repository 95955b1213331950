"""What `sme-impact sample` draws: one register with its protections, or a banking system."""
