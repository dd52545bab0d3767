"""Units in series, with one hot spare that is switched among them."""
