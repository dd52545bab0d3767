"""The families of life, and the lives that are mixed, shifted or summed from them."""
