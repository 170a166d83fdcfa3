"""A PyPSA network, saved or in memory."""
