"""Where the starts of the default method set out from."""
