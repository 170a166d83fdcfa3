"""Why a problem cannot be solved as it was asked."""
