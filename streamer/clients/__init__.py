"""What clients ask for, and the form in which each of them needs its answer."""
