"""What a finished plan's figures rest on."""
