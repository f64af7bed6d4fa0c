"""What the compiled loops are built from. Import it late."""
