"""Find a list's header, and decide what each of its columns is."""
